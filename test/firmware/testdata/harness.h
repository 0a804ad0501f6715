/* What harness.c needs of the other files. */
#ifndef HARNESS_H
#define HARNESS_H

#include "edgeauth_device.h"

/* Reads file, unless the program was compiled with a header from --out-format c. */
edgeauth_status load_credentials(edgeauth_bytes file, edgeauth_credentials *credentials);

/* Evaluates a call of the library, and measures its stack. The host measures nothing. */
#define MEASURE(call) (stack_start(), stack_stop(call))
void stack_start(void);
edgeauth_status stack_stop(edgeauth_status status);

/* A function that the library calls does its work between these two. Then only its own frame is measured. */
void stack_pause(void);
void stack_resume(void);

/* Returns the most bytes that were measured since the last call. */
uint32_t stack_take_peak(void);

#endif
