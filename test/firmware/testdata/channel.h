/* The channel to the test: standard input and output, which semihosting provides on the Cortex-M4.
 *
 * A number is four bytes, the lowest first. Bytes are a number and then that many bytes. The test sends a command. The
 * harness answers with any number of events, and last with EVENT_DONE. process_test.go has the same two lists. */
#ifndef CHANNEL_H
#define CHANNEL_H

#include "edgeauth_device.h"

enum {
    COMMAND_PROVISION,
    COMMAND_SIZES,
    COMMAND_CLIENT_INIT,
    COMMAND_CLIENT_REQUEST,
    COMMAND_CLIENT_CANCEL,
    COMMAND_CLIENT_RECEIVE,
    COMMAND_CLIENT_POLL,
    COMMAND_SERVER_INIT,
    COMMAND_SERVER_SET_DATE,
    COMMAND_SERVER_RECEIVE,
    COMMAND_SERVER_POLL,
    COMMAND_VERIFIER_INIT,
    COMMAND_VERIFIER_OPEN,
    COMMAND_VERIFIER_ADMIT
};

enum {
    EVENT_DONE,
    EVENT_NUMBER,
    EVENT_BYTES,
    EVENT_CLIENT_SEND,
    EVENT_SERVER_SEND,
    EVENT_RESPONSE,
    EVENT_CALL,
    EVENT_RANDOM,
    EVENT_HASH,
    EVENT_HMAC,
    EVENT_ENCRYPT,
    EVENT_DECRYPT
};

void open_channel(void);

/* These exit when the test has closed the channel. */
uint32_t read_number(void);
size_t read_into(uint8_t *out, size_t size);

/* The caller frees what these return. It has the exact size, so that AddressSanitizer sees any access beyond it. */
edgeauth_buffer read_buffer(void);
char *read_text(void);
void *allocate(size_t size);

void write_number(uint32_t number);
void write_bytes(const uint8_t *data, size_t length);

#endif
