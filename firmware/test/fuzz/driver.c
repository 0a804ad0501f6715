#include "fuzz.h"

#include <stdio.h>
#include <stdlib.h>

void add_seed(bytes input)
{
    const char *directory = getenv("SEED_DIRECTORY");
    if (directory == NULL) {
        return;
    }
    FILE *file = fopen(format("%s/seed-%s", directory, hex(slice(sha256(input), 0, 8))), "wb");
    CHECK(file != NULL);
    CHECK_INT(fwrite(input.data, 1, input.length, file), input.length);
    CHECK_INT(fclose(file), 0);
}

void check_within(bytes part, bytes whole)
{
    CHECK(part.data == NULL || (part.data >= whole.data && part.data + part.length <= whole.data + whole.length));
}

bytes step_of(unsigned kind, bytes data)
{
    CHECK(data.length <= UINT8_MAX);
    return JOIN(big_endian(kind, 1), big_endian(data.length, 1), data);
}

bool next_step(bytes *input, step *next)
{
    if (input->length < 2) {
        return false;
    }
    *next = (step){input->data[0], slice(*input, 2, input->data[1])};
    *input = (bytes){input->data + 2 + next->data.length, input->length - 2 - next->data.length};
    return true;
}

int LLVMFuzzerInitialize(const int *argc, char ***argv)
{
    (void)argc;
    test_name = (*argv)[0];
    kit_reset();
    add_seeds();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    kit_reset();
    run_input((bytes){data, size});
    return 0;
}
