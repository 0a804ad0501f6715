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

edgeauth_bytes ea_oscore_id(const edgeauth_private_id *id)
{
    return EA_BYTES(id->bytes, id->length);
}

/* HKDF-Expand. No output is longer than a hash, so it is one HMAC (section 3.2.1). */
static edgeauth_status expand(edgeauth_bytes prk, edgeauth_bytes id, edgeauth_bytes id_context, const char *type,
                              edgeauth_buffer out)
{
    uint8_t buffer[MAX_INFO_SIZE];
    ea_writer info = ea_writer_on(EA_BUFFER(buffer));
    ea_cbor_put_head(&info, EA_CBOR_ARRAY, 5);
    ea_cbor_put_string(&info, EA_CBOR_BYTES, id);
    if (id_context.data == NULL) {
        ea_cbor_put_head(&info, EA_CBOR_SIMPLE, EA_CBOR_NULL);
    } else {
        ea_cbor_put_string(&info, EA_CBOR_BYTES, id_context);
    }
    ea_cbor_put_head(&info, EA_CBOR_UNSIGNED, EA_AES_CCM_16_64_128);
    ea_cbor_put_string(&info, EA_CBOR_TEXT, ea_text(type));
    ea_cbor_put_head(&info, EA_CBOR_UNSIGNED, (uint32_t)out.size);
    ea_put_byte(&info, 1); /* HKDF's block counter. */
    if (!ea_fits(&info)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    return ea_hmac(prk, ea_written(&info), out);
}

static bool store_id(edgeauth_private_id *id, edgeauth_bytes value)
{
    return ea_store(id->bytes, sizeof id->bytes, &id->length, value);
}

static edgeauth_status derive_keys(ea_oscore *context, const ea_oscore_input *input, edgeauth_buffer prk_buffer)
{
    bool would_share_a_key = ea_equal(input->sender_id, input->recipient_id);
    if (would_share_a_key || !store_id(&context->sender_id, input->sender_id) ||
        !store_id(&context->recipient_id, input->recipient_id)) {
        return EDGEAUTH_ERR_MALFORMED;
    }

    /* HKDF-Extract. PSA has no empty key, but HMAC pads a key with zeros, so one zero byte gives the same result. */
    static const uint8_t zero[1] = {0};
    edgeauth_bytes salt = input->master_salt.length > 0 ? input->master_salt : EA_ARRAY(zero);
    edgeauth_status status = ea_hmac(salt, input->master_secret, prk_buffer);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }

    edgeauth_bytes prk = {prk_buffer.data, prk_buffer.size};
    status = expand(prk, input->sender_id, input->id_context, "Key", EA_BUFFER(context->sender_key));
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    status = expand(prk, input->recipient_id, input->id_context, "Key", EA_BUFFER(context->recipient_key));
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    return expand(prk, EA_ABSENT, input->id_context, "IV", EA_BUFFER(context->common_iv));
}

edgeauth_status ea_oscore_derive(ea_oscore *context, const ea_oscore_input *input)
{
    uint8_t prk[EA_SHA256_SIZE];
    edgeauth_status status = derive_keys(context, input, EA_BUFFER(prk));
    ea_wipe(prk, sizeof prk);
    if (status != EDGEAUTH_SUCCESS) {
        ea_wipe(context, sizeof *context);
        return status;
    }
    context->sequence = 0;
    context->is_set = true;
    return EDGEAUTH_SUCCESS;
}

bool ea_oscore_is_used_up(const ea_oscore *context)
{
    return context->sequence == UINT32_MAX;
}

/* A Partial IV has no leading zeros, except that 0 is one byte (section 5). */
static size_t partial_iv_size(uint64_t partial_iv)
{
    return ea_number_size(partial_iv | 1);
}

edgeauth_status ea_oscore_parse_option(edgeauth_bytes value, ea_oscore_option *option)
{
    *option = (ea_oscore_option){.partial_iv = EA_NO_PARTIAL_IV};
    edgeauth_bytes part;
    if (!ea_take(&value, 1, &part)) {
        return EDGEAUTH_SUCCESS;
    }
    uint8_t flags = part.data[0];
    size_t size = flags & FLAGS_PARTIAL_IV_SIZE;
    if ((flags & FLAGS_RESERVED) != 0 || size > MAX_PARTIAL_IV_SIZE || !ea_take(&value, size, &part)) {
        return EDGEAUTH_ERR_MALFORMED;
    }
    if (size > 0) {
        option->partial_iv = ea_number(part);
        if (size != partial_iv_size(option->partial_iv)) {
            return EDGEAUTH_ERR_MALFORMED;
        }
    }
    if ((flags & FLAG_KID_CONTEXT) != 0) {
        if (!ea_take(&value, 1, &part) || !ea_take(&value, part.data[0], &option->kid_context)) {
            return EDGEAUTH_ERR_MALFORMED;
        }
    }
    if ((flags & FLAG_KID) != 0) {
        option->kid = value;
        return EDGEAUTH_SUCCESS;
    }
    return value.length == 0 ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_MALFORMED;
}

static void put_option(ea_writer *out, const ea_oscore_option *option)
{
    if (option->partial_iv == EA_NO_PARTIAL_IV) {
        ea_coap_begin_option(out, EA_OSCORE, 0);
        return;
    }
    size_t size = partial_iv_size(option->partial_iv);
    bool has_context = option->kid_context.data != NULL;
    size_t flags = size | (option->kid.data != NULL ? FLAG_KID : 0) | (has_context ? FLAG_KID_CONTEXT : 0);
    size_t context_size = has_context ? 1 + option->kid_context.length : 0;
    ea_coap_begin_option(out, EA_OSCORE, 1 + size + context_size + option->kid.length);
    ea_put_byte(out, (uint8_t)flags);
    ea_put_number(out, option->partial_iv, size);
    if (has_context) {
        ea_put_byte(out, (uint8_t)option->kid_context.length);
        ea_put(out, option->kid_context);
    }
    ea_put(out, option->kid);
}

/* Returns a sequence number that has not been used. The last one comes again and again, but ea_oscore_finish encrypts
 * nothing once it has been reached. */
static uint32_t take_sequence_number(ea_oscore *context)
{
    uint32_t number = context->sequence;
    if (!ea_oscore_is_used_up(context)) {
        context->sequence++;
    }
    return number;
}

static void begin(ea_oscore_draft *draft, ea_oscore *context, const ea_oscore_option *option, ea_writer *out)
{
    put_option(out, option);
    ea_put_byte(out, EA_PAYLOAD_MARKER);
    out->last_option = 0;
    draft->context = context;
    draft->own_partial_iv = option->partial_iv;
    draft->plaintext_start = out->length;
}

void ea_oscore_begin_request(ea_oscore_draft *draft, ea_oscore *context, edgeauth_bytes kid_context, ea_writer *out)
{
    ea_oscore_option option = {
        .partial_iv = take_sequence_number(context),
        .kid_context = kid_context,
        .kid = ea_oscore_id(&context->sender_id),
    };
    draft->is_request = true;
    draft->request_partial_iv = option.partial_iv;
    begin(draft, context, &option, out);
}

void ea_oscore_begin_response(ea_oscore_draft *draft, ea_oscore *context, uint64_t request_partial_iv,
                              bool has_partial_iv, ea_writer *out)
{
    ea_oscore_option option = {.partial_iv = has_partial_iv ? take_sequence_number(context) : EA_NO_PARTIAL_IV};
    draft->is_request = false;
    draft->request_partial_iv = request_partial_iv;
    begin(draft, context, &option, out);
}

/* The parameters of the AEAD for one message, and the memory that they point to. */
typedef struct {
    ea_aead aead;
    uint8_t nonce[EA_NONCE_SIZE];
    uint8_t external_aad[MAX_EXTERNAL_AAD_SIZE];
} protection;

/* Fills in the nonce (section 5.2) and the external_aad (section 5.4). is_client says whether the request is ours.
 * response_partial_iv is EA_NO_PARTIAL_IV for a request, and for a response that has none. */
static void prepare(protection *p, const ea_oscore *context, bool is_client, uint64_t request_partial_iv,
                    uint64_t response_partial_iv)
{
    edgeauth_bytes client_id = ea_oscore_id(is_client ? &context->sender_id : &context->recipient_id);
    edgeauth_bytes server_id = ea_oscore_id(is_client ? &context->recipient_id : &context->sender_id);
    bool uses_request_nonce = response_partial_iv == EA_NO_PARTIAL_IV;
    edgeauth_bytes nonce_id = uses_request_nonce ? client_id : server_id;

    ea_writer out = ea_writer_on(EA_BUFFER(p->nonce));
    ea_put_byte(&out, (uint8_t)nonce_id.length);
    ea_put_number(&out, 0, sizeof context->sender_id.bytes - nonce_id.length);
    ea_put(&out, nonce_id);
    ea_put_number(&out, uses_request_nonce ? request_partial_iv : response_partial_iv, MAX_PARTIAL_IV_SIZE);
    for (size_t i = 0; i < EA_NONCE_SIZE; i++) {
        p->nonce[i] ^= context->common_iv[i];
    }

    size_t size = partial_iv_size(request_partial_iv);
    out = ea_writer_on(EA_BUFFER(p->external_aad));
    ea_cbor_put_head(&out, EA_CBOR_ARRAY, 5);
    ea_cbor_put_head(&out, EA_CBOR_UNSIGNED, OSCORE_VERSION);
    ea_cbor_put_head(&out, EA_CBOR_ARRAY, 1);
    ea_cbor_put_head(&out, EA_CBOR_UNSIGNED, EA_AES_CCM_16_64_128);
    ea_cbor_put_string(&out, EA_CBOR_BYTES, client_id);
    ea_cbor_put_head(&out, EA_CBOR_BYTES, (uint32_t)size);
    ea_put_number(&out, request_partial_iv, size);
    ea_cbor_put_head(&out, EA_CBOR_BYTES, 0); /* No Class I options. */

    p->aead = (ea_aead){.algorithm = EA_AES_CCM_16_64_128, .nonce = p->nonce, .external_aad = ea_written(&out)};
}

edgeauth_status ea_oscore_finish(const ea_oscore_draft *draft, ea_writer *out)
{
    const ea_oscore *context = draft->context;
    if (!context->is_set || ea_oscore_is_used_up(context)) {
        return EDGEAUTH_ERR_EXPIRED;
    }
    protection p;
    uint64_t response_partial_iv = draft->is_request ? EA_NO_PARTIAL_IV : draft->own_partial_iv;
    prepare(&p, context, draft->is_request, draft->request_partial_iv, response_partial_iv);
    p.aead.key = EA_ARRAY(context->sender_key);
    return ea_encrypt(&p.aead, out, draft->plaintext_start);
}

static edgeauth_status open_message(const ea_oscore *context, protection *p, ea_message *message)
{
    if (!context->is_set) { /* A wiped context has a key that everybody knows. */
        return EDGEAUTH_ERR_NO_TOKEN;
    }
    edgeauth_buffer text = message->payload;
    p->aead.key = EA_ARRAY(context->recipient_key);
    edgeauth_status status = ea_decrypt(&p->aead, &text);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    message->header.code = text.data[0];
    return ea_coap_parse_body((edgeauth_buffer){text.data + 1, text.size - 1}, message);
}

edgeauth_status ea_oscore_open_request(const ea_oscore *context, uint64_t partial_iv, ea_message *message)
{
    protection p;
    prepare(&p, context, false, partial_iv, EA_NO_PARTIAL_IV);
    return open_message(context, &p, message);
}

edgeauth_status ea_oscore_open_response(const ea_oscore *context, uint64_t request_partial_iv, uint64_t partial_iv,
                                        ea_message *message)
{
    protection p;
    prepare(&p, context, true, request_partial_iv, partial_iv);
    return open_message(context, &p, message);
}
