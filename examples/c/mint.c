/* Mints a CWT for a device and verifies it, with no server running.
 *
 *   make lib
 *   gcc -Ibin examples/c/mint.c bin/libedgeauth.a -lpthread -o mint
 *   edgeauth --dir state client add sensor-1 --allow edge=read
 *   ./mint state sensor-1
 */
#include <stdio.h>

#include "edgeauth.h"

int main(int argc, char **argv) {
  if (argc != 3) {
    (void)fprintf(stderr, "usage: mint DIR CLIENT\n");
    return 2;
  }
  edgeauth_directory directory = 0;
  edgeauth_mint_request request = {.client_id = argv[2], .format = "cwt", .lifetime_seconds = 86400};
  edgeauth_token *token = NULL;
  edgeauth_claims *claims = NULL;
  char *message = NULL;

  int code = edgeauth_open(argv[1], NULL, 0, &directory, &message);
  if (code == EDGEAUTH_OK) {
    code = edgeauth_mint(directory, &request, &token, &message);
  }
  if (code == EDGEAUTH_OK) {
    code = edgeauth_verify(directory, token->token, token->token_size, "edge", &claims, &message);
  }

  if (code == EDGEAUTH_OK) {
    printf("a token of %zu bytes and a key of %zu, for %s with scope %s\n", token->token_size, token->secret_size,
           claims->client_id, claims->scope);
  } else {
    (void)fprintf(stderr, "error %d: %s\n", code, message);
  }
  edgeauth_free_message(message);
  edgeauth_free_claims(claims);
  edgeauth_free_token(token);
  if (directory != 0) edgeauth_close(directory, NULL);
  return code != EDGEAUTH_OK;
}
