/* Byte strings, a bounded writer, and time. */
#ifndef EDGEAUTH_BASE_H
#define EDGEAUTH_BASE_H

#include "edgeauth_device.h"

#include <string.h>

#define EA_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define EA_BYTES(data, length) ((edgeauth_bytes){(data), (length)})
#define EA_ARRAY(array) EA_BYTES(array, sizeof(array))
#define EA_BUFFER(array) ((edgeauth_buffer){(array), sizeof(array)})
#define EA_ABSENT EA_BYTES(NULL, 0)

edgeauth_bytes ea_text(const char *text);

/* Compares in a time that depends only on the lengths. */
bool ea_equal(edgeauth_bytes a, edgeauth_bytes b);

/* Moves the first length bytes of in to part. It fails if in is shorter. */
bool ea_take(edgeauth_bytes *in, size_t length, edgeauth_bytes *part);

/* Copies value to an array, and stores its length. It fails if value is longer than size, which is at most 255. */
bool ea_store(uint8_t *array, size_t size, uint8_t *length, edgeauth_bytes value);

/* Reads a big-endian number of at most 8 bytes. */
uint64_t ea_number(edgeauth_bytes bytes);

/* Returns the bytes that a number needs, which is 0 for 0. */
size_t ea_number_size(uint64_t number);

/* Zeroes memory in a way that the compiler cannot leave out. */
void ea_wipe(void *memory, size_t size);

/* A writer appends to a buffer. What does not fit is counted but not written, so one check at the end is enough. */
typedef struct {
    edgeauth_buffer buffer;
    size_t length;
    uint16_t last_option; /* Of a CoAP message. */
} ea_writer;

ea_writer ea_writer_on(edgeauth_buffer buffer);
void ea_put_byte(ea_writer *out, uint8_t byte);
void ea_put(ea_writer *out, edgeauth_bytes bytes);

/* Writes the lowest size bytes of a number, big-endian. */
void ea_put_number(ea_writer *out, uint64_t number, size_t size);

bool ea_fits(const ea_writer *out);

/* Returns what has been written, or nothing if it did not fit. */
edgeauth_bytes ea_written(const ea_writer *out);

/* The longest wait that a poll function asks for. */
#define EA_LONGEST_WAIT_SECONDS 3600U

void ea_clock_advance(edgeauth_private_clock *clock, uint32_t now);

/* Starts the timer of a confirmable message that has just been sent (RFC 7252, section 4.2). */
void ea_backoff_start(edgeauth_private_backoff *backoff, uint32_t now, uint16_t ack_timeout, uint8_t random);

/* Returns the milliseconds until the timer runs out. */
uint32_t ea_backoff_wait(const edgeauth_private_backoff *backoff, uint32_t now);

/* Doubles the timer for a retransmission. It fails if there have been enough of those. */
bool ea_backoff_again(edgeauth_private_backoff *backoff, uint32_t now);

#endif
