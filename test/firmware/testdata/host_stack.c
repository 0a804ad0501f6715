/* The host's stack says nothing about a microcontroller's, so it is not measured. */
#include "harness.h"

void stack_start(void)
{
}

edgeauth_status stack_stop(edgeauth_status status)
{
    return status;
}

void stack_pause(void)
{
}

void stack_resume(void)
{
}

uint32_t stack_take_peak(void)
{
    return 0;
}
