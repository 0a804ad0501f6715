/* The part of CBOR (RFC 8949) that ACE needs. Indefinite lengths are refused.
 *
 * An "item" is the encoding of exactly one data item, or is absent. */
#ifndef EDGEAUTH_CBOR_H
#define EDGEAUTH_CBOR_H

#include "base.h"

enum {
    EA_CBOR_UNSIGNED,
    EA_CBOR_NEGATIVE,
    EA_CBOR_BYTES,
    EA_CBOR_TEXT,
    EA_CBOR_ARRAY,
    EA_CBOR_MAP,
    EA_CBOR_TAG
};

#define EA_CBOR_TRUE 0xf5
#define EA_CBOR_NULL 0xf6

/* The read functions move in past what they have read. After a failure, its position is undefined. */

/* Returns the type of the next item, or -1. A large argument is read as ea_number does. */
int ea_cbor_read_head(edgeauth_bytes *in, uint32_t *argument);

bool ea_cbor_read_item(edgeauth_bytes *in, edgeauth_bytes *item);
bool ea_cbor_read_string(edgeauth_bytes *in, uint8_t type, edgeauth_bytes *string);

/* A field says which member of a struct takes the entry of a map that has a label. The member is a uint32_t for
 * EA_CBOR_UNSIGNED, and an edgeauth_bytes for EA_CBOR_BYTES, EA_CBOR_TEXT and EA_CBOR_ITEM. */
typedef struct {
    int8_t label;
    uint8_t type;
    uint8_t offset;
} ea_field;

/* As the type of a field: any item, which stays encoded. */
#define EA_CBOR_ITEM 8

/* As the type of a field: the end of the list, which has at most 32 others. The second refuses other labels. */
#define EA_CBOR_END 9
#define EA_CBOR_END_STRICT 10

/* Reads the next item into the member of message that field names. */
bool ea_cbor_read_field(edgeauth_bytes *in, const ea_field *field, void *message);

/* Reads a map into message, whose other members stay as they are. It fails unless item is exactly one map, in which
 * each field has its type and comes at most once. */
bool ea_cbor_parse_map(const edgeauth_bytes *item, const ea_field *fields, void *message);

void ea_cbor_put_head(ea_writer *out, uint8_t type, uint32_t argument);
void ea_cbor_put_string(ea_writer *out, uint8_t type, const void *data, size_t length);
void ea_cbor_put_bytes(ea_writer *out, const edgeauth_bytes *bytes);

#endif
