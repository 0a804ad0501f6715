#include "base.h"

#define DEFAULT_ACK_TIMEOUT 2000U

bool ea_equal(const edgeauth_bytes *a, const void *data, size_t length)
{
    if (a->length != length) {
        return false;
    }
    const volatile uint8_t *b = data;
    unsigned difference = 0;
    for (size_t i = 0; i < length; i++) {
        difference |= (unsigned)(a->data[i] ^ b[i]);
    }
    return difference == 0;
}

bool ea_equal_bytes(const edgeauth_bytes *a, const edgeauth_bytes *b)
{
    return ea_equal(a, b->data, b->length);
}

bool ea_equal_text(const edgeauth_bytes *a, const char *text)
{
    return ea_equal(a, text, strlen(text));
}

const uint8_t *ea_take(edgeauth_bytes *in, size_t length)
{
    const uint8_t *start = in->data;
    if (start == NULL || length > in->length) {
        return NULL;
    }
    in->data += length;
    in->length -= length;
    return start;
}

bool ea_store(const edgeauth_bytes *value, uint8_t *array, size_t size, uint8_t *length)
{
    if (value->length > size) {
        return false;
    }
    for (size_t i = 0; i < value->length; i++) {
        array[i] = value->data[i];
    }
    *length = (uint8_t)value->length;
    return true;
}

uint32_t ea_number(const uint8_t *data, size_t length)
{
    uint32_t number = 0;
    for (size_t i = 0; i < length; i++) {
        bool would_overflow = number > UINT32_MAX >> 8;
        number = (would_overflow ? UINT32_MAX : number) << 8 | data[i];
    }
    return number;
}

size_t ea_number_size(uint32_t number)
{
    size_t size = 0;
    for (; number != 0; number >>= 8) {
        size++;
    }
    return size;
}

void ea_wipe(void *memory, size_t size)
{
    volatile uint8_t *bytes = memory;
    for (size_t i = 0; i < size; i++) {
        bytes[i] = 0;
    }
}

void ea_writer_init(ea_writer *out, uint8_t *data, size_t size)
{
    out->data = data;
    out->size = size;
    out->length = 0;
    out->last_option = 0;
}

void ea_put_byte(ea_writer *out, uint8_t byte)
{
    if (out->length < out->size) {
        out->data[out->length] = byte;
    }
    out->length++;
}

void ea_put(ea_writer *out, const void *data, size_t length)
{
    const uint8_t *bytes = data;
    for (size_t i = 0; i < length; i++) {
        ea_put_byte(out, bytes[i]);
    }
}

void ea_put_number(ea_writer *out, uint32_t number, size_t size)
{
    for (; size > 0; size--) {
        ea_put_byte(out, (uint8_t)(number >> 8 * (size - 1)));
    }
}

/* The subtraction is right also after the tick has wrapped around. A tick that went back looks like a step of 49 days
 * forward, so it makes tokens expire and never revives one. */
void ea_clock_advance(edgeauth_private_clock *clock, uint32_t now)
{
    uint32_t seconds = (now - clock->tick) / 1000;
    clock->tick += seconds * 1000;
    clock->seconds = seconds > UINT32_MAX - clock->seconds ? UINT32_MAX : clock->seconds + seconds;
}

void ea_backoff_start(edgeauth_private_backoff *backoff, uint32_t now, uint16_t ack_timeout, uint8_t random)
{
    uint32_t least = ack_timeout != 0 ? ack_timeout : DEFAULT_ACK_TIMEOUT;
    backoff->timeout = least + least * random / 512; /* Up to ACK_RANDOM_FACTOR, which is 1.5. */
    backoff->due = now + backoff->timeout;
    backoff->transmissions = 1;
}

uint32_t ea_backoff_wait(const edgeauth_private_backoff *backoff, uint32_t now)
{
    uint32_t wait = backoff->due - now;
    bool has_passed = wait > backoff->timeout;
    return has_passed ? 0 : wait;
}

bool ea_backoff_again(edgeauth_private_backoff *backoff, uint32_t now)
{
    if (backoff->transmissions > EA_MAX_RETRANSMIT) {
        return false;
    }
    backoff->transmissions++;
    backoff->timeout *= 2;
    backoff->due = now + backoff->timeout;
    return true;
}
