/* CoAP messages (RFC 7252). */
#ifndef EDGEAUTH_COAP_H
#define EDGEAUTH_COAP_H

#include "base.h"

enum {
    EA_CON,
    EA_NON,
    EA_ACK,
    EA_RST
};

enum {
    EA_EMPTY = 0,
    EA_CREATED = EDGEAUTH_CODE(2, 1),
    EA_CHANGED = EDGEAUTH_CODE(2, 4),
    EA_CONTENT = EDGEAUTH_CODE(2, 5),
    EA_BAD_REQUEST = EDGEAUTH_CODE(4, 0),
    EA_UNAUTHORIZED = EDGEAUTH_CODE(4, 1),
    EA_BAD_OPTION = EDGEAUTH_CODE(4, 2),
    EA_FORBIDDEN = EDGEAUTH_CODE(4, 3),
    EA_NOT_FOUND = EDGEAUTH_CODE(4, 4),
    EA_METHOD_NOT_ALLOWED = EDGEAUTH_CODE(4, 5),
    EA_NOT_ACCEPTABLE = EDGEAUTH_CODE(4, 6),
    EA_ENTITY_TOO_LARGE = EDGEAUTH_CODE(4, 13),
    EA_INTERNAL_ERROR = EDGEAUTH_CODE(5, 0),
    EA_UNAVAILABLE = EDGEAUTH_CODE(5, 3)
};

enum {
    EA_URI_HOST = 3,
    EA_ETAG = 4,
    EA_OBSERVE = 6,
    EA_URI_PORT = 7,
    EA_OSCORE = 9,
    EA_URI_PATH = 11,
    EA_CONTENT_FORMAT = 12,
    EA_MAX_AGE = 14,
    EA_URI_QUERY = 15,
    EA_ACCEPT = 17,
    EA_BLOCK2 = 23,
    EA_BLOCK1 = 27,
    EA_ECHO = 252,
    EA_REQUEST_TAG = 292
};

#define EA_HEADER_SIZE 4
#define EA_PAYLOAD_MARKER 0xff
#define EA_FORMAT_ACE_CBOR 19

/* The value of a block option has a number, a flag for more blocks, and a size exponent (RFC 7959, section 2.2). */
#define EA_BLOCK_MORE 8U
#define EA_BLOCK_EXPONENT(value) ((uint8_t)((value)&7))
#define EA_BLOCK_SIZE(exponent) (16U << (exponent))
#define EA_BLOCK_OFFSET(value) (((uint32_t)(value) & ~15U) << EA_BLOCK_EXPONENT(value))
#define EA_LARGEST_BLOCK_EXPONENT 6

/* Returns the value of a block option. offset must be a multiple of the block size. */
static inline uint32_t ea_block_value(uint32_t offset, bool has_more, uint8_t exponent)
{
    return offset >> exponent | (has_more ? EA_BLOCK_MORE : 0) | exponent;
}

typedef struct {
    uint8_t type;
    uint8_t code;
    uint16_t id;
    edgeauth_bytes token;
} ea_header;

/* A received message. It points into its datagram. */
typedef struct {
    ea_header header;
    bool has_unknown_critical_option;
    edgeauth_bytes options;
    edgeauth_bytes payload;
    uint8_t *writable_payload; /* The same as payload.data, for decrypting in place. */
} ea_message;

/* If only the header of a confirmable message is well-formed, this fails with header.type and header.id set, so that
 * the caller can reject it. After any other failure, header.type is not EA_CON. */
edgeauth_status ea_coap_parse(uint8_t *datagram, size_t length, ea_message *message);

/* Replaces the options and the payload of message by those in body. */
edgeauth_status ea_coap_parse_body(uint8_t *body, size_t length, ea_message *message);

/* A position in a list of options, which starts as {message->options}. */
typedef struct {
    edgeauth_bytes rest;
    uint32_t number;
    edgeauth_bytes value;
} ea_option;

/* Moves to the next option. It fails at the end of the list, and at a malformed option. */
bool ea_coap_next_option(ea_option *option);

/* Finds the first option with this number. If there is none, it fails and makes value absent. */
bool ea_coap_find(const ea_message *message, uint16_t number, edgeauth_bytes *value);
bool ea_coap_has(const ea_message *message, uint16_t number);

/* Returns the value of a numeric option, or -1 if it is absent. A value above INT32_MAX is read as INT32_MAX. */
int32_t ea_coap_number(const ea_message *message, uint16_t number);

void ea_coap_write_empty(uint8_t datagram[EA_HEADER_SIZE], uint8_t type, uint16_t id);
void ea_coap_put_header(ea_writer *out, const ea_header *header);

/* Options must be written in the order of their numbers. After ea_coap_begin_option, the caller writes the value. */
void ea_coap_begin_option(ea_writer *out, uint16_t number, size_t length);
void ea_coap_put_option(ea_writer *out, uint16_t number, const void *value, size_t length);
void ea_coap_put_number(ea_writer *out, uint16_t number, uint32_t value);
void ea_coap_put_payload(ea_writer *out, const edgeauth_bytes *payload);

#endif
