/* The examples in RFC 8613 and RFC 9203. They are read from the directory in the variable SPECS. */
#include "../src/oscore.h"
#include "kit/kit.h"

#include <stdio.h>
#include <stdlib.h>

/* Returns a specification without its white space. If it is missing, that fails the test under CI=true, and else skips
 * it by returning NULL. */
static const char *read_spec(const char *name)
{
    const char *directory = getenv("SPECS");
    const char *ci = getenv("CI");
    FILE *file = directory == NULL ? NULL : fopen(format("%s/%s", directory, name), "r");
    if (file == NULL) {
        (void)printf("%s needs %s in ../shared/specs\n", test_name, name);
        CHECK(ci == NULL || strcmp(ci, "true") != 0);
        return NULL;
    }
    edgeauth_buffer spec = new_buffer(1 << 19);
    size_t length = 0;
    for (int c = fgetc(file); c != EOF && length < spec.size - 1; c = fgetc(file)) {
        if (c > ' ') {
            spec.data[length++] = (uint8_t)c;
        }
    }
    (void)fclose(file);
    return (const char *)spec.data;
}

/* Returns the text from the last place that has from, up to the next that has to. The first is the table of contents.
 */
static const char *section(const char *spec, const char *from, const char *to)
{
    const char *first = strstr(spec, from);
    CHECK(first != NULL);
    while (strstr(first + 1, from) != NULL) {
        first = strstr(first + 1, from);
    }
    const char *end = strstr(first, to);
    CHECK(end != NULL);
    case_name = from;
    return string_of((bytes){(const uint8_t *)first, (size_t)(end - first)});
}

static bytes value_in(const char *part, const char *name)
{
    const char *label = format("%s0x", name);
    const char *found = strstr(part, label);
    return found == NULL ? ABSENT : unhex(found + strlen(label));
}

/* Derives the context of C.1, C.2 or C.3. */
static ea_oscore derive(const char *spec, int vector, bool is_client)
{
    const char *part = section(spec, format(is_client ? "C.%d.1.Client" : "C.%d.2.Server", vector), "recipientnonce");
    ea_oscore_input input = {
        .master_secret = value_in(part, "MasterSecret:"),
        .master_salt = value_in(part, "MasterSalt:"),
        .id_context = value_in(part, "IDContext:"),
        .sender_id = value_in(part, "SenderID:"),
        .recipient_id = value_in(part, "RecipientID:"),
    };
    ea_oscore context;
    CHECK_OK(ea_oscore_derive(&context, &input));
    CHECK_BYTES(BYTES_OF(context.sender_key), value_in(part, "oSenderKey:"));
    CHECK_BYTES(BYTES_OF(context.recipient_key), value_in(part, "oRecipientKey:"));
    CHECK_BYTES(BYTES_OF(context.common_iv), value_in(part, "oCommonIV:"));
    return context;
}

static ea_message parse(bytes datagram)
{
    ea_message parsed;
    CHECK_OK(ea_coap_parse(writable(datagram).data, datagram.length, &parsed));
    return parsed;
}

static ea_writer begin_like(bytes datagram)
{
    ea_writer out;
    ea_writer_init(&out, allocate(datagram.length), datagram.length);
    ea_message parsed = parse(datagram);
    ea_coap_put_header(&out, &parsed.header);
    return out;
}

/* Decrypts a datagram, and checks it against the plaintext in its vector. */
static void check_open(ea_protection protection, bytes datagram, bytes plaintext)
{
    ea_message received = parse(datagram);
    bytes kid;
    CHECK_OK(
        ea_oscore_parse_option(&received, protection.is_client ? &protection.response : &protection.request, &kid));
    CHECK_OK(ea_oscore_open(&protection, &received));
    bytes marker = received.payload.length > 0 ? unhex("ff") : ABSENT;
    CHECK_BYTES(JOIN(BYTES_OF(received.header.code), received.options, marker, received.payload), plaintext);
}

TEST(rfc8613_keys_and_requests_c1_to_c6)
{
    const char *spec = read_spec("rfc8613.txt");
    for (int vector = 1; spec != NULL && vector <= 3; vector++) {
        ea_oscore sender = derive(spec, vector, true);
        ea_oscore recipient = derive(spec, vector, false);
        const char *part = section(spec, format("C.%d.TestVector", vector + 3), format("C.%d.TestVector", vector + 4));
        bytes want = value_in(part, "(OSCOREmessage):");
        message plain = decode(value_in(part, "UnprotectedCoAPrequest:"));
        bytes kid_context = value_in(part, "kidcontext:");
        bytes host = option_of(plain, URI_HOST);
        bytes path = option_of(plain, URI_PATH);
        sender.sequence = (uint32_t)number_of(value_in(part, "oPartialIV:"));

        ea_protection protection;
        ea_writer out = begin_like(want);
        ea_coap_put_option(&out, EA_URI_HOST, host.data, host.length);
        ea_oscore_begin_request(&protection, &sender, kid_context.data != NULL ? &kid_context : NULL, &out);
        ea_put_byte(&out, plain.code);
        ea_coap_put_option(&out, EA_URI_PATH, path.data, path.length);
        CHECK_OK(ea_oscore_finish(&protection, &out));
        CHECK_BYTES(((bytes){out.data, out.length}), want);

        check_open((ea_protection){.context = &recipient}, want, value_in(part, "plaintext:"));
    }
}

TEST(rfc8613_responses_c7_and_c8)
{
    const char *spec = read_spec("rfc8613.txt");
    for (int vector = 7; spec != NULL && vector <= 8; vector++) {
        ea_oscore sender = derive(spec, 1, false);
        ea_oscore recipient = derive(spec, 1, true);
        bytes number = value_in(section(spec, "C.4.TestVector", "C.5.TestVector"), "oPartialIV:");
        CHECK(number.length == 1);
        ea_partial_iv request = {1, {number.data[0]}};
        const char *part = section(spec, format("C.%d.TestVector", vector), vector == 7 ? "C.8.Test" : "AppendixD.");
        bytes want = value_in(part, "(OSCOREmessage):");
        message plain = decode(value_in(part, "UnprotectedCoAPresponse:"));

        ea_protection protection = {.context = &sender, .request = request};
        ea_writer out = begin_like(want);
        ea_oscore_begin_response(&protection, vector == 8, &out);
        ea_put_byte(&out, plain.code);
        ea_coap_put_payload(&out, &plain.payload);
        CHECK_OK(ea_oscore_finish(&protection, &out));
        CHECK_BYTES(((bytes){out.data, out.length}), want);

        protection = (ea_protection){.context = &recipient, .is_client = true, .request = request};
        check_open(protection, want, value_in(part, "plaintext:"));
    }
}

static bytes diagnostic_in(const char *part, const char *name)
{
    const char *found = strstr(part, name);
    CHECK(found != NULL);
    return unhex(found + strlen(name));
}

TEST(rfc9203_master_salt)
{
    const char *spec = read_spec("rfc9203.txt");
    if (spec == NULL) {
        return;
    }
    const char *part = section(spec, "andinputsaltexpressedinCBOR", "Figure13:");
    edgeauth_confirmation material = {.salt = diagnostic_in(part, "inputsalt=h'")};
    edgeauth_upload sent = {.nonce1 = diagnostic_in(part, "nonce1=h'")};
    edgeauth_receipt receipt = {.nonce2 = diagnostic_in(part, "nonce2=h'")};
    edgeauth_buffer salt = new_buffer(EDGEAUTH_MAX_MASTER_SALT);
    CHECK_OK(edgeauth_master_salt(&material, &sent, &receipt, salt.data, &salt.size));
    CHECK_BYTES(view(salt), value_in(part, "MasterSalt="));
}

/* No flow gets this far in a test, so it is checked here. */
TEST(a_wiped_or_used_up_context_protects_nothing)
{
    ea_oscore contexts[2] = {{0}};
    ea_oscore_input input = {.master_secret = random_bytes(16), .sender_id = unhex("01")};
    CHECK_OK(ea_oscore_derive(&contexts[1], &input));
    contexts[1].sequence = UINT32_MAX;
    for (size_t i = 0; i < COUNT(contexts); i++) {
        ea_protection protection;
        ea_writer out;
        ea_writer_init(&out, allocate(64), 64);
        ea_oscore_begin_request(&protection, &contexts[i], NULL, &out);
        ea_put_byte(&out, EDGEAUTH_GET);
        CHECK_INT(ea_oscore_finish(&protection, &out), EDGEAUTH_ERR_NO_TOKEN);
    }
}
