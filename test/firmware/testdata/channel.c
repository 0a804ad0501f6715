#include "channel.h"

#include <stdlib.h>
#include <unistd.h>

#ifdef __PICOLIBC__
#include <semihost.h>
#endif

typedef struct {
    int file;
    uint8_t data[4096];
    size_t start;
    size_t end;
} queue;

static queue input;
static queue output;

void open_channel(void)
{
#ifdef __PICOLIBC__
    input.file = sys_semihost_open(":tt", SH_OPEN_R);
    output.file = sys_semihost_open(":tt", SH_OPEN_W);
#else
    input.file = STDIN_FILENO;
    output.file = STDOUT_FILENO;
#endif
}

static void flush(void)
{
    while (output.start < output.end) {
        ssize_t written = write(output.file, output.data + output.start, output.end - output.start);
        if (written <= 0) {
            exit(EXIT_FAILURE);
        }
        output.start += (size_t)written;
    }
    output.start = 0;
    output.end = 0;
}

static uint8_t read_byte(void)
{
    if (input.start == input.end) {
        flush();
        ssize_t length = read(input.file, input.data, sizeof input.data);
        if (length <= 0) {
            exit(EXIT_SUCCESS);
        }
        input.start = 0;
        input.end = (size_t)length;
    }
    return input.data[input.start++];
}

static void read_exactly(uint8_t *out, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        out[i] = read_byte();
    }
}

uint32_t read_number(void)
{
    uint32_t number = 0;
    for (int shift = 0; shift < 32; shift += 8) {
        number |= (uint32_t)read_byte() << shift;
    }
    return number;
}

size_t read_into(uint8_t *out, size_t size)
{
    size_t length = read_number();
    if (length > size) {
        abort();
    }
    read_exactly(out, length);
    return length;
}

void *allocate(size_t size)
{
    void *memory = malloc(size > 0 ? size : 1);
    if (memory == NULL) {
        abort();
    }
    return memory;
}

edgeauth_buffer read_buffer(void)
{
    size_t size = read_number();
    uint8_t *data = allocate(size);
    read_exactly(data, size);
    return (edgeauth_buffer){data, size};
}

char *read_text(void)
{
    size_t length = read_number();
    char *text = allocate(length + 1);
    read_exactly((uint8_t *)text, length);
    text[length] = '\0';
    return text;
}

static void write_byte(uint8_t byte)
{
    if (output.end == sizeof output.data) {
        flush();
    }
    output.data[output.end++] = byte;
}

void write_number(uint32_t number)
{
    for (int shift = 0; shift < 32; shift += 8) {
        write_byte((uint8_t)(number >> shift));
    }
}

void write_bytes(const uint8_t *data, size_t length)
{
    write_number((uint32_t)length);
    for (size_t i = 0; i < length; i++) {
        write_byte(data[i]);
    }
}
