/* Measures the stack by painting it: the lowest word that has lost its paint shows how deep a call went. */
#include "harness.h"

#define PAINT 0xc5c5c5c5U
#define PAINTED_WORDS 1024

/* The stack pointer of the function that called the library. */
static volatile uint32_t *top;
static uint32_t peak;

void stack_resume(void)
{
    volatile uint32_t *in_use;
    __asm__ volatile("mov %0, sp" : "=r"(in_use));
    for (volatile uint32_t *word = top - PAINTED_WORDS; word < in_use; word++) {
        *word = PAINT;
    }
}

void stack_pause(void)
{
    volatile uint32_t *word = top - PAINTED_WORDS;
    while (word < top && *word == PAINT) {
        word++;
    }
    uint32_t depth = (uint32_t)(top - word) * sizeof *word;
    peak = depth > peak ? depth : peak;
}

void stack_start(void)
{
    top = __builtin_dwarf_cfa();
    stack_resume();
}

edgeauth_status stack_stop(edgeauth_status status)
{
    stack_pause();
    return status;
}

uint32_t stack_take_peak(void)
{
    uint32_t taken = peak;
    peak = 0;
    return taken;
}
