/* Prints the credentials of a header that the compiler is told to include. */
#include <stdio.h>

int main(void) {
  const unsigned char psk[EDGEAUTH_PSK_SIZE] = EDGEAUTH_PSK;
  printf("%s %s ", EDGEAUTH_CLIENT_ID, EDGEAUTH_CLIENT_SECRET);
  for (size_t i = 0; i < sizeof psk; i++) printf("%02x", psk[i]);
  return 0;
}
