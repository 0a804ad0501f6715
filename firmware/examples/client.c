/* Gets a token from a node, reads a path there by OSCORE, and writes the payload to standard output. */
#include "host.h"

#include <stdio.h>
#include <stdlib.h>

static void on_response(edgeauth_request *request, edgeauth_status status, const edgeauth_response *response)
{
    static size_t written;
    bool has_changed = status == EDGEAUTH_SUCCESS && response->offset != written; /* Between two blocks. */
    if (status != EDGEAUTH_SUCCESS || !EDGEAUTH_IS_SUCCESS(response->code) || has_changed) {
        host_report(request->path, has_changed ? EDGEAUTH_ERR_INTERRUPTED : status, response);
        exit(EXIT_FAILURE);
    }
    written += fwrite(response->payload.data, 1, response->payload.length, stdout);
    if (!response->has_more) {
        exit(fflush(stdout) == 0 ? EXIT_SUCCESS : EXIT_FAILURE);
    }
}

int main(int argc, char **argv)
{
    static uint8_t token_buffer[512];
    static uint8_t send_buffer[512];
    static edgeauth_client client;
    if (argc != 5) {
        (void)fputs("usage: device-client CREDENTIALS HOST PORT PATH\n", stderr);
        return EXIT_FAILURE;
    }
    int udp = host_connect(argv[2], argv[3]);
    edgeauth_client_config config = {
        .credentials = host_start(argv[1]),
        .token_buffer = EDGEAUTH_BUFFER(token_buffer),
        .send_buffer = EDGEAUTH_BUFFER(send_buffer),
        .send = host_send,
        .user = &udp,
    };
    edgeauth_request request = {.method = EDGEAUTH_GET, .path = argv[4], .on_response = on_response};
    host_check(argv[1], edgeauth_client_init(&client, &config, host_now()));
    host_check("PATH, such as /whoami", edgeauth_client_request(&client, &request));

    uint32_t wait;
    while (udp >= 0 && edgeauth_client_poll(&client, host_now(), &wait) == EDGEAUTH_SUCCESS) {
        edgeauth_buffer datagram = host_receive(udp, wait);
        (void)edgeauth_client_receive(&client, host_now(), EDGEAUTH_PEER_SERVER, datagram);
    }
    return EXIT_FAILURE;
}
