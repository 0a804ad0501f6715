/* Byte strings, a bounded writer, and time. */
#ifndef EDGEAUTH_BASE_H
#define EDGEAUTH_BASE_H

#include "edgeauth_device.h"

#include <string.h>

#define EA_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define EA_BYTES(data, length) ((edgeauth_bytes){(data), (length)})
#define EA_ABSENT EA_BYTES(NULL, 0)

/* These compare in a time that depends only on the lengths. */
bool ea_equal(const edgeauth_bytes *a, const void *data, size_t length);
bool ea_equal_bytes(const edgeauth_bytes *a, const edgeauth_bytes *b);
bool ea_equal_text(const edgeauth_bytes *a, const char *text);

/* Moves in past its first length bytes, and returns where those are. It returns NULL if in is shorter or absent. */
const uint8_t *ea_take(edgeauth_bytes *in, size_t length);

/* Copies value to an array, and stores its length. It fails if value is longer than size, which is at most 255. */
bool ea_store(const edgeauth_bytes *value, uint8_t *array, size_t size, uint8_t *length);

/* Reads a big-endian number. One that does not fit is read as almost UINT32_MAX: only its lowest byte is kept, which
 * has the methods if the number is from AIF. */
uint32_t ea_number(const uint8_t *data, size_t length);

/* Returns the bytes that a number needs, which is 0 for 0. */
size_t ea_number_size(uint32_t number);

/* Zeroes memory in a way that the compiler cannot leave out. */
void ea_wipe(void *memory, size_t size);

/* A writer appends to a buffer. What does not fit is counted but not written, so one check at the end is enough. */
typedef struct {
    uint8_t *data;
    size_t size;
    size_t length;
    uint16_t last_option; /* Of a CoAP message. */
} ea_writer;

void ea_writer_init(ea_writer *out, uint8_t *data, size_t size);
void ea_put_byte(ea_writer *out, uint8_t byte);
void ea_put(ea_writer *out, const void *data, size_t length);

/* Writes the lowest size bytes of a number, big-endian. size is at most 4. */
void ea_put_number(ea_writer *out, uint32_t number, size_t size);

static inline bool ea_fits(const ea_writer *out)
{
    return out->length <= out->size;
}

/* The longest wait that a poll function asks for. */
#define EA_LONGEST_WAIT_SECONDS 3600U

void ea_clock_advance(edgeauth_private_clock *clock, uint32_t now);

#define EA_MAX_RETRANSMIT 4

/* Starts the timer of a confirmable message that has just been sent (RFC 7252, section 4.2). */
void ea_backoff_start(edgeauth_private_backoff *backoff, uint32_t now, uint16_t ack_timeout, uint8_t random);

/* Returns the milliseconds until the timer runs out. */
uint32_t ea_backoff_wait(const edgeauth_private_backoff *backoff, uint32_t now);

/* Doubles the timer for a retransmission. It fails if there have been enough of those. */
bool ea_backoff_again(edgeauth_private_backoff *backoff, uint32_t now);

#endif
