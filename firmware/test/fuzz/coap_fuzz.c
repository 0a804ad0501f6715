/* CoAP messages, the OSCORE option and URIs. Each input is read as a datagram and as a path. */
#include "../../src/oscore.h"
#include "../../src/uri.h"
#include "fuzz.h"

void add_seeds(void)
{
    message request = with_option(request_for(EDGEAUTH_GET, "a b"), URI_QUERY, text("c&d"));
    add_seed(encode(with_payload(with_option(request, OSCORE, unhex("19 14 02 abcd 01")), text("on"))));
    add_seed(encode(with_option(with_number(request, BLOCK2, 0x1234), REQUEST_TAG, random_bytes(300))));
    add_seed(text("/a/%2f/?b=%41&c"));
}

static const char *path_of(const ea_message *parsed, size_t size)
{
    char *path = allocate(size);
    return ea_uri_of(parsed, path, size) == EDGEAUTH_SUCCESS ? path : NULL;
}

/* Returns a path after it has been through the options of a message. */
static const char *respell(const char *path)
{
    size_t size = 3 * strlen(path) + 8;
    ea_writer out;
    ea_writer_init(&out, allocate(size), size);
    ea_uri_put_options(&out, path, EA_URI_PATH);
    ea_uri_put_options(&out, path, EA_URI_QUERY);
    ea_message parsed;
    CHECK(ea_fits(&out));
    CHECK_OK(ea_coap_parse_body(out.data, out.length, &parsed));
    const char *result = path_of(&parsed, size);
    CHECK(result != NULL && ea_uri_is_valid(result));
    return result;
}

/* A message has only one encoding, so writing it again gives the datagram. */
static void check_message(const ea_message *parsed, bytes datagram)
{
    ea_writer out;
    ea_writer_init(&out, allocate(datagram.length), datagram.length);
    ea_coap_put_header(&out, &parsed->header);
    for (ea_option each = {.rest = parsed->options}; ea_coap_next_option(&each);) {
        ea_coap_put_option(&out, (uint16_t)each.number, each.value.data, each.value.length);
    }
    ea_coap_put_payload(&out, &parsed->payload);
    CHECK(ea_fits(&out) && equal((bytes){out.data, out.length}, datagram));
    CHECK(ea_coap_number(parsed, EA_BLOCK2) >= -1);

    ea_partial_iv partial_iv;
    bytes kid;
    if (ea_oscore_parse_option(parsed, &partial_iv, &kid) == EDGEAUTH_SUCCESS) {
        CHECK(partial_iv.length <= 5);
        check_within(kid, parsed->options);
    }
    const char *path = path_of(parsed, EDGEAUTH_MAX_PATH + 1);
    CHECK(path == NULL || strcmp(respell(path), path) == 0);
}

void run_input(bytes input)
{
    ea_message parsed;
    if (ea_coap_parse(writable(input).data, input.length, &parsed) == EDGEAUTH_SUCCESS) {
        check_message(&parsed, input);
    }
    const char *path = string_of(input);
    if (ea_uri_is_valid(path)) {
        path = respell(path);
        CHECK(strcmp(respell(path), path) == 0);
    }
}
