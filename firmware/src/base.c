#include "base.h"

#define DEFAULT_ACK_TIMEOUT 2000U
#define MAX_RETRANSMIT 4

edgeauth_bytes ea_text(const char *text)
{
    return EA_BYTES((const uint8_t *)text, strlen(text));
}

bool ea_equal(edgeauth_bytes a, edgeauth_bytes b)
{
    if (a.length != b.length) {
        return false;
    }
    volatile uint8_t difference = 0;
    for (size_t i = 0; i < a.length; i++) {
        difference |= a.data[i] ^ b.data[i];
    }
    return difference == 0;
}

bool ea_take(edgeauth_bytes *in, size_t length, edgeauth_bytes *part)
{
    if (in->data == NULL || length > in->length) {
        return false;
    }
    *part = EA_BYTES(in->data, length);
    in->data += length;
    in->length -= length;
    return true;
}

bool ea_store(uint8_t *array, size_t size, uint8_t *length, edgeauth_bytes value)
{
    if (value.length > size) {
        return false;
    }
    for (size_t i = 0; i < value.length; i++) {
        array[i] = value.data[i];
    }
    *length = (uint8_t)value.length;
    return true;
}

uint64_t ea_number(edgeauth_bytes bytes)
{
    uint64_t number = 0;
    for (size_t i = 0; i < bytes.length; i++) {
        number = number << 8 | bytes.data[i];
    }
    return number;
}

size_t ea_number_size(uint64_t number)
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

ea_writer ea_writer_on(edgeauth_buffer buffer)
{
    return (ea_writer){.buffer = buffer};
}

void ea_put_byte(ea_writer *out, uint8_t byte)
{
    if (out->length < out->buffer.size) {
        out->buffer.data[out->length] = byte;
    }
    out->length++;
}

void ea_put(ea_writer *out, edgeauth_bytes bytes)
{
    for (size_t i = 0; i < bytes.length; i++) {
        ea_put_byte(out, bytes.data[i]);
    }
}

void ea_put_number(ea_writer *out, uint64_t number, size_t size)
{
    for (; size > 0; size--) {
        ea_put_byte(out, (uint8_t)(number >> 8 * (size - 1)));
    }
}

bool ea_fits(const ea_writer *out)
{
    return out->length <= out->buffer.size;
}

edgeauth_bytes ea_written(const ea_writer *out)
{
    return EA_BYTES(out->buffer.data, ea_fits(out) ? out->length : 0);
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
    if (backoff->transmissions > MAX_RETRANSMIT) {
        return false;
    }
    backoff->transmissions++;
    backoff->timeout *= 2;
    backoff->due = now + backoff->timeout;
    return true;
}
