/* A fuzz target defines add_seeds and run_input. driver.c connects them to libFuzzer. */
#ifndef FUZZ_H
#define FUZZ_H

#include "../kit/kit.h"

/* Both run after kit_reset, so the random numbers, and with them the keys, are the same each time. */
void add_seeds(void);
void run_input(bytes input);

void add_seed(bytes input);

/* Fails unless part is absent or lies within whole. */
void check_within(bytes part, bytes whole);

/* An input can be a list of steps. Each has a kind, a length and that many bytes. */
typedef struct {
    uint8_t kind;
    bytes data;
} step;

bytes step_of(unsigned kind, bytes data);
bool next_step(bytes *input, step *next);

#endif
