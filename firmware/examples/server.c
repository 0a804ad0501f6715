/* Serves /lamp on loopback to the permissions GET:/lamp and PUT:/lamp, and follows the issuer's revocation list. */
#include "host.h"

#include <arpa/inet.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>

static edgeauth_server server;
static edgeauth_client subscriber;

static void handle_lamp(void *user, const edgeauth_call *call, edgeauth_reply *reply)
{
    static uint8_t state[64] = "off";
    static size_t length = 3;
    (void)user;
    if (call->method == EDGEAUTH_GET) {
        reply->code = EDGEAUTH_CODE(2, 5);
        reply->payload = (edgeauth_bytes){state, length};
    } else if (call->method == EDGEAUTH_PUT && call->payload.length > sizeof state) {
        reply->code = EDGEAUTH_CODE(4, 13);
    } else if (call->method == EDGEAUTH_PUT) {
        length = call->payload.length;
        memcpy(state, call->payload.data, length);
        reply->code = EDGEAUTH_CODE(2, 4);
        (void)edgeauth_server_notify(&server, "/lamp");
    }
}

static void send_to_client(void *user, edgeauth_bytes to, edgeauth_bytes datagram)
{
    struct sockaddr_in address;
    memcpy(&address, to.data, sizeof address);
    (void)sendto(*(const int *)user, datagram.data, datagram.length, 0, (struct sockaddr *)&address, sizeof address);
}

static void receive_from_client(int udp)
{
    uint8_t datagram[1280];
    struct sockaddr_in address = {0};
    socklen_t address_size = sizeof address;
    ssize_t length = recvfrom(udp, datagram, sizeof datagram, MSG_DONTWAIT, (struct sockaddr *)&address, &address_size);
    if (length < 0) {
        return;
    }
    edgeauth_bytes from = {(const uint8_t *)&address, sizeof address};
    edgeauth_status status =
        edgeauth_server_receive(&server, host_now(), from, (edgeauth_buffer){datagram, (size_t)length});
    if (status != EDGEAUTH_SUCCESS) {
        host_report("refused", status, NULL);
    }
}

/* Returns a socket on a port of loopback, and prints where it listens. Port 0 stands for any free port. */
static int listen_on(const char *port)
{
    char *end;
    unsigned long number = strtoul(port, &end, 10);
    if (*end != '\0' || end == port || number > UINT16_MAX) {
        (void)fprintf(stderr, "%s is not a port\n", port);
        exit(EXIT_FAILURE);
    }
    struct sockaddr_in address = {.sin_family = AF_INET, .sin_port = htons((uint16_t)number)};
    address.sin_addr.s_addr = htonl(INADDR_LOOPBACK);
    socklen_t size = sizeof address;
    int udp = socket(AF_INET, SOCK_DGRAM, 0);
    if (udp < 0 || bind(udp, (struct sockaddr *)&address, size) != 0 ||
        getsockname(udp, (struct sockaddr *)&address, &size) != 0) {
        perror(port);
        exit(EXIT_FAILURE);
    }
    (void)printf("ready at coap://127.0.0.1:%d/lamp\n", ntohs(address.sin_port));
    (void)fflush(stdout);
    return udp;
}

static void on_revocation_list(edgeauth_request *request, edgeauth_status status, const edgeauth_response *response)
{
    if (status == EDGEAUTH_SUCCESS) {
        status = edgeauth_server_revoke(&server, host_now(), response);
    }
    if (status != EDGEAUTH_SUCCESS) {
        host_report(request->path, status, response);
    }
}

/* Returns a socket to the host and port of a coap:// URL, or -1. */
static int connect_to_issuer(edgeauth_bytes token_url)
{
    char url[300] = "";
    char host[256];
    char port[6] = "5683";
    if (token_url.length > 0 && token_url.length < sizeof url) {
        memcpy(url, token_url.data, token_url.length);
    }
    bool is_ipv6 = sscanf(url, "coap://[%255[^]]]:%5[0-9]", host, port) >= 1;
    if (!is_ipv6 && sscanf(url, "coap://%255[^:/]:%5[0-9]", host, port) < 1) {
        return -1;
    }
    return host_connect(host, port);
}

/* Observes the revocation list over the socket in *udp, which is -1 if that is not possible. */
static void subscribe(const edgeauth_credentials *credentials, int *udp)
{
    static uint8_t send_buffer[160];
    static edgeauth_request list = {
        .method = EDGEAUTH_GET,
        .path = "/revoke/trl",
        .observe = true,
        .to_issuer = true,
        .on_response = on_revocation_list,
    };
    edgeauth_client_config config = {
        .credentials = credentials,
        .send_buffer = EDGEAUTH_BUFFER(send_buffer),
        .send = host_send,
        .user = udp,
    };
    host_check("the credentials", edgeauth_client_init(&subscriber, &config, host_now()));
    *udp = connect_to_issuer(credentials->token_url);
    if (*udp < 0) {
        (void)fputs("revoked tokens will be accepted: the credentials have no usable coap:// token_url\n", stderr);
        return;
    }
    host_check(list.path, edgeauth_client_request(&subscriber, &list));
}

int main(int argc, char **argv)
{
    static const edgeauth_resource resources[] = {{.path = "/lamp", .is_observable = true, .handle = handle_lamp}};
    static edgeauth_context contexts[8];
    static int clients;
    static int issuer;
    if (argc != 3) {
        (void)fputs("usage: device-server CREDENTIALS PORT\n", stderr);
        return EXIT_FAILURE;
    }
    edgeauth_server_config config = {
        .credentials = host_start(argv[1]),
        .resources = resources,
        .resource_count = sizeof resources / sizeof resources[0],
        .contexts = contexts,
        .context_count = sizeof contexts / sizeof contexts[0],
        .send = send_to_client,
        .user = &clients,
    };
    host_check("CREDENTIALS, which must be a resource's, with an AES-CCM key",
               edgeauth_server_init(&server, &config, host_now()));
    clients = listen_on(argv[2]);
    subscribe(config.credentials, &issuer);

    for (;;) {
        uint32_t server_wait;
        uint32_t subscriber_wait;
        host_check("server", edgeauth_server_poll(&server, host_now(), &server_wait));
        host_check("subscriber", edgeauth_client_poll(&subscriber, host_now(), &subscriber_wait));
        struct pollfd sockets[] = {{.fd = clients, .events = POLLIN}, {.fd = issuer, .events = POLLIN}};
        (void)poll(sockets, 2, (int)(server_wait < subscriber_wait ? server_wait : subscriber_wait));
        if (!config.credentials->is_clockless) {
            host_check("the date", edgeauth_server_set_date(&server, host_now(), (uint32_t)time(NULL)));
        }
        if (sockets[1].revents != 0) {
            (void)edgeauth_client_receive(&subscriber, host_now(), EDGEAUTH_PEER_ISSUER, host_receive(issuer, 0));
        }
        receive_from_client(clients);
    }
}
