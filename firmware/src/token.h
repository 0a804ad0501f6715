/* Access tokens: a CWT (RFC 8392) in a COSE_Encrypt0 (RFC 9052). verifier.c decides whether one is valid. */
#ifndef EDGEAUTH_TOKEN_H
#define EDGEAUTH_TOKEN_H

#include "base.h"

/* Decrypts a token in place, and narrows token to its claims.
 *
 * It also writes the two hashes under which an issuer may list the token as revoked: with the CWT tag and without. */
edgeauth_status ea_token_decrypt(const edgeauth_credentials *credentials, edgeauth_buffer *token,
                                 uint8_t hashes[2][EDGEAUTH_TOKEN_HASH_SIZE]);

/* Dates are in seconds since 1970. A number that is absent is 0. */
typedef struct {
    edgeauth_bytes issuer;
    edgeauth_bytes audience; /* An item. */
    uint32_t expires;
    uint32_t not_before;
    uint32_t issued_at;
    uint32_t expires_in;
    edgeauth_bytes id;
    edgeauth_bytes cnonce;
    edgeauth_bytes scope; /* An item. */
    edgeauth_bytes cnf;   /* An item. */
} ea_claims;

edgeauth_status ea_claims_parse(const edgeauth_bytes *encoded, ea_claims *claims, edgeauth_confirmation *confirmation);

/* Reports whether aud is audience, or is an array of texts that has it. */
bool ea_claims_have_audience(const ea_claims *claims, const edgeauth_bytes *audience);

#endif
