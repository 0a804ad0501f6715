/* What the examples need of a POSIX host. Firmware has its own tick, sockets and storage in place of these. */
#ifndef HOST_H
#define HOST_H

#include "edgeauth_device.h"

/* Starts PSA, and reads a file that --out-format cbor has written. It exits if it cannot. */
const edgeauth_credentials *host_start(const char *credentials_path);

/* Returns a tick in milliseconds. */
uint32_t host_now(void);

/* Returns a UDP socket that is connected to a host and port. It prints the cause and returns -1 if it cannot. */
int host_connect(const char *host, const char *port);

/* The send callback of a client whose user points to such a socket. */
void host_send(void *user, edgeauth_peer to, edgeauth_bytes datagram);

/* Waits for a datagram for at most wait milliseconds. The result is empty if none came, and is valid until the next
 * call. */
edgeauth_buffer host_receive(int socket, uint32_t wait);

/* Prints an error to standard error, with the code and the description in response, which may be NULL. */
void host_report(const char *subject, edgeauth_status status, const edgeauth_response *response);

/* Reports a status that is an error, and exits. */
void host_check(const char *subject, edgeauth_status status);

#endif
