#include "kit.h"

#include <ctype.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct allocation {
    struct allocation *next;
    _Alignas(max_align_t) uint8_t data[];
} allocation;

static allocation *allocations;
static uint64_t random_state;

void *allocate(size_t size)
{
    allocation *added = calloc(1, sizeof *added + size);
    CHECK(added != NULL);
    added->next = allocations;
    allocations = added;
    return added->data;
}

void free_all(void)
{
    while (allocations != NULL) {
        allocation *first = allocations;
        allocations = first->next;
        free(first);
    }
}

edgeauth_buffer new_buffer(size_t size)
{
    return (edgeauth_buffer){allocate(size), size};
}

edgeauth_buffer writable(bytes value)
{
    edgeauth_buffer copy = new_buffer(value.length);
    if (value.length > 0) {
        memcpy(copy.data, value.data, value.length);
    }
    return copy;
}

bytes view(edgeauth_buffer buffer)
{
    return (bytes){buffer.data, buffer.size};
}

const char *format(const char *pattern, ...)
{
    char result[8192];
    va_list arguments;
    va_start(arguments, pattern);
    int length = vsnprintf(result, sizeof result, pattern, arguments);
    va_end(arguments);
    CHECK(length >= 0 && (size_t)length < sizeof result);
    return string_of((bytes){(const uint8_t *)result, (size_t)length});
}

const char *hex(bytes value)
{
    char *digits = allocate(2 * value.length + 1);
    for (size_t i = 0; i < value.length; i++) {
        digits[2 * i] = "0123456789abcdef"[value.data[i] >> 4];
        digits[2 * i + 1] = "0123456789abcdef"[value.data[i] & 0xf];
    }
    return digits;
}

const char *string_of(bytes value)
{
    return (const char *)JOIN(value, big_endian(0, 1)).data;
}

static int value_of(char digit)
{
    return isdigit(digit) ? digit - '0' : tolower(digit) - 'a' + 10;
}

bytes unhex(const char *digits)
{
    uint8_t result[4096];
    size_t length = 0;
    for (; *digits == ' ' || (isxdigit(digits[0]) && isxdigit(digits[1])); digits++) {
        if (*digits != ' ') {
            CHECK(length < sizeof result);
            result[length++] = (uint8_t)(value_of(digits[0]) << 4 | value_of(digits[1]));
            digits++;
        }
    }
    return view(writable((bytes){result, length}));
}

bytes text(const char *string)
{
    return view(writable((bytes){(const uint8_t *)string, strlen(string)}));
}

bytes big_endian(uint64_t number, size_t size)
{
    edgeauth_buffer result = new_buffer(size);
    for (; size > 0; size--) {
        result.data[size - 1] = (uint8_t)number;
        number >>= 8;
    }
    return view(result);
}

bytes shortest(uint64_t number)
{
    size_t size = 0;
    while (size < 8 && number >> 8 * size != 0) {
        size++;
    }
    return big_endian(number, size);
}

uint64_t number_of(bytes value)
{
    uint64_t number = 0;
    for (size_t i = 0; i < value.length; i++) {
        number = number << 8 | value.data[i];
    }
    return number;
}

bytes join(const bytes *parts, size_t count)
{
    size_t length = 0;
    for (size_t i = 0; i < count; i++) {
        length += parts[i].length;
    }
    edgeauth_buffer whole = new_buffer(length);
    uint8_t *end = whole.data;
    for (size_t i = 0; i < count; i++) {
        if (parts[i].length > 0) {
            memcpy(end, parts[i].data, parts[i].length);
            end += parts[i].length;
        }
    }
    return view(whole);
}

bytes slice(bytes value, size_t start, size_t length)
{
    if (start >= value.length) {
        return text("");
    }
    size_t left = value.length - start;
    return view(writable((bytes){value.data + start, length < left ? length : left}));
}

bytes flip_bit(bytes value, size_t bit)
{
    CHECK(bit / 8 < value.length);
    edgeauth_buffer copy = writable(value);
    copy.data[bit / 8] ^= (uint8_t)(1U << bit % 8);
    return view(copy);
}

bool equal(bytes a, bytes b)
{
    return a.length == b.length && (a.length == 0 || memcmp(a.data, b.data, a.length) == 0);
}

bool contains(bytes whole, bytes part)
{
    for (size_t i = 0; i + part.length <= whole.length; i++) {
        if (equal((bytes){whole.data + i, part.length}, part)) {
            return true;
        }
    }
    return false;
}

bool is_zero(bytes value)
{
    return equal(value, view(new_buffer(value.length)));
}

void seed_random(uint64_t seed)
{
    random_state = seed;
}

/* A linear congruential generator with Knuth's constants. Only its high bits are good. */
uint32_t random_below(uint32_t limit)
{
    random_state = random_state * 6364136223846793005U + 1442695040888963407U;
    return (uint32_t)((random_state >> 32) * limit >> 32);
}

bytes random_bytes(size_t length)
{
    edgeauth_buffer result = new_buffer(length);
    for (size_t i = 0; i < length; i++) {
        result.data[i] = (uint8_t)random_below(256);
    }
    return view(result);
}
