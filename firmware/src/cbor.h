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
    EA_CBOR_TAG,
    EA_CBOR_SIMPLE
};

enum {
    EA_CBOR_TRUE = 21,
    EA_CBOR_NULL = 22
};

typedef struct {
    uint64_t argument;
    uint8_t type;
} ea_cbor_head;

/* The read functions move in past what they have read. After a failure, its position is undefined. */
bool ea_cbor_read_head(edgeauth_bytes *in, ea_cbor_head *head);
bool ea_cbor_read_item(edgeauth_bytes *in, edgeauth_bytes *item);
bool ea_cbor_read_string(edgeauth_bytes *in, uint8_t type, edgeauth_bytes *string);

/* Reads the head of an array or a map. */
bool ea_cbor_read_count(edgeauth_bytes *in, uint8_t type, size_t *count);

/* Sets values[i] to the item under labels[i], or makes it absent. It returns the number of entries with other labels,
 * or -1 if item is not one map or has one of labels twice. */
int ea_cbor_map(edgeauth_bytes item, const int8_t *labels, size_t count, edgeauth_bytes *values);

/* These fail if item has another type. If it is absent, they succeed and leave the result unchanged.
 * A number above UINT32_MAX is read as UINT32_MAX. */
bool ea_cbor_string(edgeauth_bytes item, uint8_t type, edgeauth_bytes *string);
bool ea_cbor_unsigned(edgeauth_bytes item, uint32_t *number);

void ea_cbor_put_head(ea_writer *out, uint8_t type, uint32_t argument);
void ea_cbor_put_string(ea_writer *out, uint8_t type, edgeauth_bytes string);

#endif
