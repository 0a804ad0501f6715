#include "oscore.h"

#include "cbor.h"
#include "crypto.h"

#define OSCORE_VERSION 1
#define MAX_PARTIAL_IV_SIZE 5U

/* Enough for an ID Context of 64 bytes. */
#define MAX_INFO_SIZE 84
#define MAX_EXTERNAL_AAD_SIZE 19

/* The first byte of the OSCORE option. */
#define FLAGS_PARTIAL_IV_SIZE 0x07U
#define FLAG_KID 0x08U
#define FLAG_KID_CONTEXT 0x10U
#define FLAGS_RESERVED 0xe0U

/* HKDF-Expand, for a key or the Common IV. Neither is longer than a hash, so it is one HMAC (section 3.2.1). */
static edgeauth_status expand(const edgeauth_bytes *prk, const edgeauth_bytes *id, const edgeauth_bytes *id_context,
                              uint8_t *out, size_t size)
{
    const char *type = size == EA_NONCE_SIZE ? "IV" : "Key";
    uint8_t buffer[MAX_INFO_SIZE];
    ea_writer info;
    ea_writer_init(&info, buffer, sizeof buffer);
    ea_cbor_put_head(&info, EA_CBOR_ARRAY, 5);
    ea_cbor_put_bytes(&info, id);
    if (id_context->data == NULL) {
        ea_put_byte(&info, EA_CBOR_NULL);
    } else {
        ea_cbor_put_bytes(&info, id_context);
    }
    ea_cbor_put_head(&info, EA_CBOR_UNSIGNED, EA_AES_CCM_16_64_128);
    ea_cbor_put_string(&info, EA_CBOR_TEXT, type, strlen(type));
    ea_cbor_put_head(&info, EA_CBOR_UNSIGNED, (uint32_t)size);
    ea_put_byte(&info, 1); /* HKDF's block counter. */
    if (!ea_fits(&info)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    uint8_t mac[EA_SHA256_SIZE];
    edgeauth_status status = ea_hmac(prk, buffer, info.length, mac);
    memcpy(out, mac, size);
    ea_wipe(mac, sizeof mac);
    return status;
}

static bool store_id(const edgeauth_bytes *value, edgeauth_private_id *id)
{
    return ea_store(value, id->bytes, sizeof id->bytes, &id->length);
}

static edgeauth_status derive_keys(ea_oscore *context, const ea_oscore_input *input, uint8_t prk_bytes[EA_SHA256_SIZE])
{
    bool would_share_a_key = ea_equal_bytes(&input->sender_id, &input->recipient_id);
    if (would_share_a_key || !store_id(&input->sender_id, &context->sender_id) ||
        !store_id(&input->recipient_id, &context->recipient_id)) {
        return EDGEAUTH_ERR_MALFORMED;
    }

    /* HKDF-Extract. PSA has no empty key, but HMAC pads a key with zeros, so one zero byte gives the same result. */
    static const edgeauth_bytes zero = {(const uint8_t *)"", 1};
    const edgeauth_bytes *salt = input->master_salt.length > 0 ? &input->master_salt : &zero;
    edgeauth_status status = ea_hmac(salt, input->master_secret.data, input->master_secret.length, prk_bytes);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }

    edgeauth_bytes prk = {prk_bytes, EA_SHA256_SIZE};
    status = expand(&prk, &input->sender_id, &input->id_context, context->sender_key, sizeof context->sender_key);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    status =
        expand(&prk, &input->recipient_id, &input->id_context, context->recipient_key, sizeof context->recipient_key);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return expand(&prk, &EA_ABSENT, &input->id_context, context->common_iv, sizeof context->common_iv);
}

edgeauth_status ea_oscore_derive(ea_oscore *context, const ea_oscore_input *input)
{
    uint8_t prk[EA_SHA256_SIZE];
    context->sequence = 0;
    context->is_set = true;
    edgeauth_status status = derive_keys(context, input, prk);
    ea_wipe(prk, sizeof prk);
    if (status != EDGEAUTH_SUCCESS) {
        ea_wipe(context, sizeof *context);
    }
    return status;
}

edgeauth_status ea_oscore_parse_option(const ea_message *message, ea_partial_iv *partial_iv, edgeauth_bytes *kid)
{
    edgeauth_bytes value;
    (void)ea_coap_find(message, EA_OSCORE, &value);
    const uint8_t *first = ea_take(&value, 1);
    uint8_t flags = first != NULL ? *first : 0;
    size_t size = flags & FLAGS_PARTIAL_IV_SIZE;
    edgeauth_bytes number = {ea_take(&value, size), size};
    if ((flags & FLAGS_RESERVED) != 0 || size > MAX_PARTIAL_IV_SIZE || number.data == NULL) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    bool has_leading_zero = size > 1 && number.data[0] == 0;
    if (has_leading_zero || !store_id(&number, partial_iv)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if ((flags & FLAG_KID_CONTEXT) != 0) {
        const uint8_t *length = ea_take(&value, 1);
        if (length == NULL || ea_take(&value, *length) == NULL) {
            return EDGEAUTH_ERR_MALFORMED;
        }
    }
    bool has_kid = (flags & FLAG_KID) != 0;
    *kid = EA_BYTES(has_kid ? value.data : NULL, value.length);
    return has_kid || value.length == 0 ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

/* Takes a sequence number that has not been used. The last one comes again and again, but nothing is encrypted once
 * it has been reached. Sequence number 0 is sent as one byte (section 5). */
static void take_partial_iv(ea_oscore *context, ea_partial_iv *partial_iv)
{
    ea_writer out;
    ea_writer_init(&out, partial_iv->bytes, sizeof partial_iv->bytes);
    ea_put_number(&out, context->sequence, ea_number_size(context->sequence | 1));
    partial_iv->length = (uint8_t)out.length;
    if (!ea_oscore_is_used_up(context)) {
        context->sequence++;
    }
}

static void put_id(ea_writer *out, const edgeauth_private_id *id)
{
    ea_put(out, id->bytes, id->length);
}

static void begin_plaintext(ea_protection *protection, ea_writer *out)
{
    ea_put_byte(out, EA_PAYLOAD_MARKER);
    out->last_option = 0;
    protection->plaintext_start = out->length;
}

void ea_oscore_begin_request(ea_protection *protection, ea_oscore *context, const edgeauth_bytes *kid_context,
                             ea_writer *out)
{
    protection->context = context;
    protection->is_client = true;
    protection->response.length = 0;
    take_partial_iv(context, &protection->request);

    size_t size = protection->request.length;
    size_t context_size = kid_context != NULL ? 1 + kid_context->length : 0;
    ea_coap_begin_option(out, EA_OSCORE, 1 + size + context_size + context->sender_id.length);
    ea_put_byte(out, (uint8_t)(size | FLAG_KID | (kid_context != NULL ? FLAG_KID_CONTEXT : 0)));
    put_id(out, &protection->request);
    if (kid_context != NULL) {
        ea_put_byte(out, (uint8_t)kid_context->length);
        ea_put(out, kid_context->data, kid_context->length);
    }
    put_id(out, &context->sender_id);
    begin_plaintext(protection, out);
}

void ea_oscore_begin_response(ea_protection *protection, bool has_partial_iv, ea_writer *out)
{
    protection->is_client = false;
    protection->response.length = 0;
    if (has_partial_iv) {
        take_partial_iv(protection->context, &protection->response);
        ea_coap_begin_option(out, EA_OSCORE, 1U + protection->response.length);
        ea_put_byte(out, protection->response.length);
        put_id(out, &protection->response);
    } else {
        ea_coap_begin_option(out, EA_OSCORE, 0);
    }
    begin_plaintext(protection, out);
}

/* XORs id into the bytes that come before end. */
static void xor_before(uint8_t *end, const edgeauth_private_id *id)
{
    uint8_t *start = end - id->length;
    for (size_t i = 0; i < id->length; i++) {
        start[i] ^= id->bytes[i];
    }
}

/* Encrypts or decrypts with the nonce of section 5.2 and the external_aad of section 5.4. */
static edgeauth_status run_aead(const ea_protection *protection, bool encrypts, edgeauth_buffer *text)
{
    const ea_oscore *context = protection->context;
    if (!context->is_set || ea_oscore_is_used_up(context)) { /* A wiped context has keys that everybody knows. */
        return EDGEAUTH_ERR_NO_TOKEN;
    }
    const edgeauth_private_id *client_id = protection->is_client ? &context->sender_id : &context->recipient_id;
    const edgeauth_private_id *server_id = protection->is_client ? &context->recipient_id : &context->sender_id;
    bool uses_request_nonce = protection->response.length == 0;
    const edgeauth_private_id *nonce_id = uses_request_nonce ? client_id : server_id;
    uint8_t nonce[EA_NONCE_SIZE];
    memcpy(nonce, context->common_iv, sizeof nonce);
    nonce[0] ^= nonce_id->length;
    xor_before(nonce + EA_NONCE_SIZE - MAX_PARTIAL_IV_SIZE, nonce_id);
    xor_before(nonce + EA_NONCE_SIZE, uses_request_nonce ? &protection->request : &protection->response);

    /* [version, [algorithm], request_kid, request_piv, no Class I options] */
    static const uint8_t aad_start[] = {EA_CBOR_ARRAY << 5 | 5, OSCORE_VERSION, EA_CBOR_ARRAY << 5 | 1,
                                        EA_AES_CCM_16_64_128};
    uint8_t buffer[MAX_EXTERNAL_AAD_SIZE];
    ea_writer aad;
    ea_writer_init(&aad, buffer, sizeof buffer);
    ea_put(&aad, aad_start, sizeof aad_start);
    ea_cbor_put_string(&aad, EA_CBOR_BYTES, client_id->bytes, client_id->length);
    ea_cbor_put_string(&aad, EA_CBOR_BYTES, protection->request.bytes, protection->request.length);
    ea_cbor_put_head(&aad, EA_CBOR_BYTES, 0);

    ea_aead aead = {
        .encrypts = encrypts,
        .algorithm = EA_AES_CCM_16_64_128,
        .key = encrypts ? context->sender_key : context->recipient_key,
        .nonce = nonce,
        .external_aad = {buffer, aad.length},
    };
    return ea_aead_run(&aead, text);
}

edgeauth_status ea_oscore_finish(const ea_protection *protection, ea_writer *out)
{
    out->length += ea_tag_size(EA_AES_CCM_16_64_128);
    if (!ea_fits(out)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    edgeauth_buffer text = {out->data + protection->plaintext_start, out->length - protection->plaintext_start};
    return run_aead(protection, true, &text);
}

edgeauth_status ea_oscore_open(const ea_protection *protection, ea_message *message)
{
    edgeauth_buffer text = {message->writable_payload, message->payload.length};
    edgeauth_status status = run_aead(protection, false, &text);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    message->header.code = text.data[0];
    return ea_coap_parse_body(text.data + 1, text.size - 1, message);
}
