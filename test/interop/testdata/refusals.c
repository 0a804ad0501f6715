/* Calls the C library wrongly, one thing at a time.
 * Its arguments are a directory with sensor-1, and the issuer's public key. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "edgeauth.h"

static char *message;

static void want(int line, int got, int code, const char *text) {
  if (got != code || (text ? !message || !strstr(message, text) : message != NULL)) {
    printf("line %d: code %d, %s\n", line, got, message ? message : "no message");
    exit(1);
  }
  edgeauth_free_message(message);
}
#define WANT(call, code, text) want(__LINE__, call, code, text)

int main(int argc, char **argv) {
  if (argc != 3) return 2;
  const uint8_t *key = (const uint8_t *)argv[2];
  size_t key_size = strlen(argv[2]);
  edgeauth_directory directory;
  edgeauth_token *token;
  edgeauth_claims *claims;

  WANT(edgeauth_open(NULL, NULL, 0, &directory, &message), EDGEAUTH_BAD_ARGUMENT, "dir is NULL");
  WANT(edgeauth_open("absent", NULL, 0, &directory, &message), EDGEAUTH_FAILED, "not been set up");
  WANT(edgeauth_open(argv[1], NULL, 0, &directory, &message), EDGEAUTH_OK, NULL);

  edgeauth_mint_request request = {.client_id = "sensor-1", .scope = "write", .key = key, .key_size = 9};
  WANT(edgeauth_mint(directory, NULL, &token, &message), EDGEAUTH_BAD_ARGUMENT, "request is NULL");
  WANT(edgeauth_mint(directory, &request, &token, &message), EDGEAUTH_BAD_ARGUMENT, "JSON");
  request.key_size = key_size;
  WANT(edgeauth_mint(directory, &request, &token, &message), EDGEAUTH_FAILED, "invalid_scope");
  if (token != NULL) return 1;
  request.scope = NULL;
  WANT(edgeauth_mint(directory, &request, &token, &message), EDGEAUTH_OK, NULL);

  size_t size = token->token_size;
  WANT(edgeauth_verify(directory, token->token, size, "edge", NULL, &message), EDGEAUTH_OK, NULL);
  WANT(edgeauth_verify(directory, token->token, size - 4, "edge", &claims, &message),
       EDGEAUTH_INVALID_TOKEN, "protection");
  WANT(edgeauth_verify(directory, token->token, size, NULL, &claims, &message), EDGEAUTH_BAD_ARGUMENT, "audience");
  WANT(edgeauth_verify(directory, NULL, size, "edge", &claims, &message), EDGEAUTH_BAD_ARGUMENT, "token is NULL");
  WANT(edgeauth_close(directory, &message), EDGEAUTH_OK, NULL);
  WANT(edgeauth_close(directory, &message), EDGEAUTH_BAD_ARGUMENT, "not open");
  WANT(edgeauth_verify(directory, token->token, size, "edge", &claims, &message), EDGEAUTH_BAD_ARGUMENT, "not open");

  WANT(edgeauth_verify_with_key(key, key_size, token->token, size, "lamp", &claims, &message),
       EDGEAUTH_INVALID_TOKEN, "audience");
  WANT(edgeauth_verify_with_key(key, key_size, token->token, size, "edge", &claims, &message), EDGEAUTH_OK, NULL);
  if (strcmp(claims->scope, "read") != 0 || claims->expires != token->expires || token->secret_size != 0) return 1;
  edgeauth_free_claims(claims);
  edgeauth_free_token(token);
  puts("all as documented");
  return 0;
}
