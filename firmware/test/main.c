/* Runs every test, or those whose names contain the argument. */
#include "kit/kit.h"

#include <stdio.h>
#include <stdlib.h>

static struct {
    const char *name;
    void (*run)(void);
} tests[256];
static size_t test_count;

void add_test(const char *name, void (*run)(void))
{
    CHECK(test_count < COUNT(tests));
    tests[test_count].name = name;
    tests[test_count].run = run;
    test_count++;
}

int main(int argc, char **argv)
{
    unsigned count = 0;
    for (size_t i = 0; i < test_count; i++) {
        if (argc < 2 || strstr(tests[i].name, argv[1]) != NULL) {
            kit_reset();
            test_name = tests[i].name;
            tests[i].run();
            count++;
        }
    }
    kit_reset();
    (void)printf("ran %u tests\n", count);
    return count > 0 ? EXIT_SUCCESS : EXIT_FAILURE;
}
