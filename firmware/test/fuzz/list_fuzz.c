/* The revocation list. The first byte is a block size, which must make no difference to the result. */
#include "fuzz.h"

void add_seeds(void)
{
    add_seed(JOIN(big_endian(15, 1), list_with(1, text("token"), 1)));
    add_seed(JOIN(big_endian(0, 1), list_with(EDGEAUTH_MAX_REVOKED, text("token"), 1)));
}

static edgeauth_status read_list(edgeauth_verifier *verifier, bytes list, size_t block_size)
{
    seed_random(1);
    CHECK_OK(edgeauth_verifier_init(verifier, &issuer.credentials, tick()));
    CHECK_OK(edgeauth_verifier_set_date(verifier, tick(), date()));
    edgeauth_list_reader reader = {0};
    edgeauth_status status = EDGEAUTH_NEED_MORE;
    for (size_t offset = 0; offset < list.length && status == EDGEAUTH_NEED_MORE; offset += block_size) {
        bytes block = slice(list, offset, block_size);
        do {
            status = edgeauth_verifier_revoke_next(verifier, tick(), &reader, &block);
        } while (status == EDGEAUTH_SUCCESS);
    }
    return status;
}

void run_input(bytes input)
{
    bytes list = slice(input, 1, SIZE_MAX);
    edgeauth_verifier whole;
    edgeauth_verifier in_blocks;
    CHECK_INT(read_list(&in_blocks, list, 1 + number_of(slice(input, 0, 1))), read_list(&whole, list, list.length));
    CHECK_INT(in_blocks.revocations, whole.revocations);
    CHECK_BYTES(BYTES_OF(in_blocks.revoked), BYTES_OF(whole.revoked));
}
