/* libedgeauth mints and verifies access tokens with no server running.
 *
 * Errors. A function returns EDGEAUTH_OK or another code. If message is not NULL,
 * *message is set to NULL or to the cause, which edgeauth_free_message releases.
 *
 * Memory. Arguments are only read, and only during the call. A result belongs to the
 * caller, who releases it with the matching edgeauth_free_ function, which also accepts NULL.
 * Results may gain members at their end, so never allocate or copy one.
 *
 * All functions may be called from any thread, but not after fork() without exec(). */
#ifndef EDGEAUTH_H
#define EDGEAUTH_H

#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

enum {
  EDGEAUTH_OK = 0,
  EDGEAUTH_BAD_ARGUMENT = 1,  /* a missing pointer, a closed directory, an unreadable key */
  EDGEAUTH_INVALID_TOKEN = 2, /* the message names each check that failed */
  EDGEAUTH_FAILED = 3         /* anything else: an unknown client, a scope that is not allowed, a corrupt directory */
};

/* An open state directory. Zero is never a valid handle. */
typedef uint64_t edgeauth_directory;

/* Set what is not needed to zero. Only client_id is required. */
typedef struct {
  const char *client_id;
  const char *audience;      /* by default the client's only one */
  const char *scope;         /* separated by spaces; by default all that the client may have */
  const char *format;        /* "jwt", "cwt" or "reference" */
  const char *profile;       /* "coap_dtls" or "coap_oscore" */
  const uint8_t *key;        /* the content of a public key file; by default a symmetric key is generated */
  size_t key_size;
  uint32_t lifetime_seconds; /* by default tokens.lifetime */
} edgeauth_mint_request;

typedef struct {
  uint8_t *token; /* binary for a CWT, otherwise text; followed by a NUL, which token_size does not count */
  size_t token_size;
  char *key_id;   /* key_id and secret are the generated symmetric key; both are empty if the request had a key */
  uint8_t *secret;
  size_t secret_size;
  char *scope;
  int64_t expires; /* seconds since 1970 */
} edgeauth_token;

typedef struct {
  char *issuer, *subject, *client_id, *scope;
  int64_t expires;
} edgeauth_claims;

/* Opens a directory that has been set up, or connects to the node that runs on it. unlock is the passphrase or
 * the key file's content for a sealed keystore, and otherwise NULL. No node can start on an open directory. */
int edgeauth_open(const char *dir, const uint8_t *unlock, size_t unlock_size, edgeauth_directory *directory,
                  char **message);
int edgeauth_close(edgeauth_directory directory, char **message);

/* Issues a token to a registered client, within the scopes that it is allowed. */
int edgeauth_mint(edgeauth_directory directory, const edgeauth_mint_request *request, edgeauth_token **token,
                  char **message);

/* Checks a token as the resource server audience would, revocation included. It does not check
 * that the sender holds the token's key, so its result alone must not grant access. claims may be NULL. */
int edgeauth_verify(edgeauth_directory directory, const uint8_t *token, size_t token_size, const char *audience,
                    edgeauth_claims **claims, char **message);

/* The same without a directory, and so without revocation. key is the content of a file: the
 * issuer's public key, its JWK Set, or the JSON that "resource add --out" wrote. */
int edgeauth_verify_with_key(const uint8_t *key, size_t key_size, const uint8_t *token, size_t token_size,
                             const char *audience, edgeauth_claims **claims, char **message);

void edgeauth_free_token(edgeauth_token *token); /* also wipes the secret */
void edgeauth_free_claims(edgeauth_claims *claims);
void edgeauth_free_message(char *message);

#ifdef __cplusplus
}
#endif
#endif
