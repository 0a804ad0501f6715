#include "kit.h"

#include <psa/crypto.h>
#include <stdio.h>
#include <stdlib.h>

const char *test_name = "";
const char *case_name = "";

void fail_check(const char *file, int line, const char *what)
{
    (void)fprintf(stderr, "FAIL %s %s\n%s:%d: %s\n", test_name, case_name, file, line, what);
    abort();
}

void check_int(const char *file, int line, const char *what, long long got, long long want)
{
    if (got != want) {
        fail_check(file, line, format("%s is %lld, want %lld", what, got, want));
    }
}

void check_bytes(const char *file, int line, const char *what, bytes got, bytes want)
{
    if (!equal(got, want)) {
        fail_check(file, line, format("%s is h'%s', want h'%s'", what, hex(got), hex(want)));
    }
}

void kit_reset(void)
{
    CHECK_INT(spy.keys, 0);
    CHECK_INT(psa_crypto_init(), PSA_SUCCESS);
    case_name = "";
    free_all();
    seed_random(1);
    spy = (struct spy){0};
    faults = (struct link){0};
    issuer_reset();
    server_reset();
    client_reset();
}
