#include "uri.h"

static bool is_letter_or_digit(uint8_t c)
{
    return (c >= '0' && c <= '9') || (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z');
}

/* Returns the value of a hex digit, or -1. */
static int hex_value(char c)
{
    if (c >= '0' && c <= '9') {
        return c - '0';
    }
    int lower_case = c | 0x20;
    return lower_case >= 'a' && lower_case <= 'f' ? lower_case - 'a' + 10 : -1;
}

bool ea_uri_is_valid(const char *path)
{
    for (const char *c = path; *c != '\0'; c++) {
        if (*c == '%' && (hex_value(c[1]) < 0 || hex_value(c[2]) < 0)) {
            return false;
        }
    }
    return path[0] == '/';
}

/* Decodes text up to the first of the characters in ends, and returns where it stopped. */
static const char *put_decoded(ea_writer *out, const char *text, const char *ends)
{
    while (strchr(ends, *text) == NULL) { /* strchr also finds the terminator. */
        bool is_escape = *text == '%';
        ea_put_byte(out, (uint8_t)(is_escape ? hex_value(text[1]) * 16 + hex_value(text[2]) : *text));
        text += is_escape ? 3 : 1;
    }
    return text;
}

void ea_uri_put_options(ea_writer *out, const char *path, uint16_t number)
{
    bool is_query = number == EA_URI_QUERY;
    const char *ends = is_query ? "&" : "/?";
    const char *separator = is_query ? strchr(path, '?') : path;
    bool is_root = !is_query && (path[1] == '\0' || path[1] == '?');
    if (separator == NULL || is_root) {
        return;
    }
    do {
        ea_writer counter = {0};
        put_decoded(&counter, separator + 1, ends);
        ea_coap_begin_option(out, number, counter.length);
        separator = put_decoded(out, separator + 1, ends);
    } while (*separator == ends[0]);
}

static void put_encoded(ea_writer *out, const edgeauth_bytes *value, const char *unescaped)
{
    static const uint8_t hex_digits[] = "0123456789ABCDEF";
    for (size_t i = 0; i < value->length; i++) {
        uint8_t c = value->data[i];
        if (is_letter_or_digit(c) || (c != '\0' && strchr(unescaped, c) != NULL)) {
            ea_put_byte(out, c);
            continue;
        }
        ea_put_byte(out, '%');
        ea_put_byte(out, hex_digits[c >> 4]);
        ea_put_byte(out, hex_digits[c & 0xf]);
    }
}

edgeauth_status ea_uri_of(const ea_message *request, char *path, size_t size)
{
    ea_writer text;
    ea_writer_init(&text, (uint8_t *)path, size);
    if (!ea_coap_has(request, EA_URI_PATH)) {
        ea_put_byte(&text, '/');
    }
    uint8_t query_separator = '?';
    ea_option option = {.rest = request->options};
    while (ea_coap_next_option(&option)) {
        if (option.number == EA_URI_PATH) {
            ea_put_byte(&text, '/');
            put_encoded(&text, &option.value, "-._~$&+=:@");
        } else if (option.number == EA_URI_QUERY) {
            ea_put_byte(&text, query_separator);
            put_encoded(&text, &option.value, "-._~!$'()*+,;=:@/?");
            query_separator = '&';
        }
    }
    ea_put_byte(&text, '\0');
    return ea_fits(&text) ? EDGEAUTH_SUCCESS : EDGEAUTH_ERR_TOO_LARGE;
}
