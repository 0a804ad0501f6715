/* Prints the token of a header that the compiler is told to include. */
#include <stdio.h>

static void print(const unsigned char *bytes, size_t size) {
  for (size_t i = 0; i < size; i++) printf("%02x", bytes[i]);
  printf(" ");
}

int main(void) {
  const unsigned char token[EDGEAUTH_TOKEN_SIZE] = EDGEAUTH_TOKEN;
  const unsigned char id[EDGEAUTH_TOKEN_KEY_ID_SIZE] = EDGEAUTH_TOKEN_KEY_ID;
  const unsigned char key[EDGEAUTH_TOKEN_KEY_SIZE] = EDGEAUTH_TOKEN_KEY;
  print(token, sizeof token);
  print(id, sizeof id);
  print(key, sizeof key);
  printf("%d %d", EDGEAUTH_TOKEN_PROFILE, EDGEAUTH_TOKEN_EXPIRES_IN);
  return 0;
}
