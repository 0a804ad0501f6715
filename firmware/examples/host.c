#include "host.h"

#include <errno.h>
#include <netdb.h>
#include <poll.h>
#include <psa/crypto.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

/* On Linux, this clock also counts the time for which the host is suspended. */
#ifdef CLOCK_BOOTTIME
#define TICK_CLOCK CLOCK_BOOTTIME
#else
#define TICK_CLOCK CLOCK_MONOTONIC
#endif

#define FORMAT_ACE_CBOR 19

static void exit_with(const char *subject, const char *cause)
{
    (void)fprintf(stderr, "%s: %s\n", subject, cause);
    exit(EXIT_FAILURE);
}

const edgeauth_credentials *host_start(const char *credentials_path)
{
    static uint8_t file[4096];
    static edgeauth_credentials credentials;
    if (psa_crypto_init() != PSA_SUCCESS) {
        exit_with("PSA", "cannot start");
    }
    FILE *stream = fopen(credentials_path, "rb");
    if (stream == NULL) {
        exit_with(credentials_path, strerror(errno));
    }
    size_t length = fread(file, 1, sizeof file, stream);
    (void)fclose(stream);
    if (edgeauth_credentials_parse((edgeauth_bytes){file, length}, &credentials) != EDGEAUTH_SUCCESS) {
        exit_with(credentials_path, "this is not a credentials file from --out-format cbor");
    }
    return &credentials;
}

uint32_t host_now(void)
{
    struct timespec time = {0};
    (void)clock_gettime(TICK_CLOCK, &time);
    return (uint32_t)time.tv_sec * 1000 + (uint32_t)(time.tv_nsec / 1000000);
}

int host_connect(const char *host, const char *port)
{
    struct addrinfo *addresses = NULL;
    int error = getaddrinfo(host, port, &(struct addrinfo){.ai_socktype = SOCK_DGRAM}, &addresses);
    if (error != 0) {
        (void)fprintf(stderr, "%s, port %s: %s\n", host, port, gai_strerror(error));
        return -1;
    }
    int udp = socket(addresses->ai_family, SOCK_DGRAM, 0);
    if (udp < 0 || connect(udp, addresses->ai_addr, addresses->ai_addrlen) != 0) {
        perror(host);
        (void)close(udp);
        udp = -1;
    }
    freeaddrinfo(addresses);
    return udp;
}

void host_send(void *user, edgeauth_peer to, edgeauth_bytes datagram)
{
    (void)to; /* The node is both the issuer and the server. */
    (void)send(*(const int *)user, datagram.data, datagram.length, 0);
}

edgeauth_buffer host_receive(int socket, uint32_t wait)
{
    static uint8_t datagram[1280];
    (void)poll(&(struct pollfd){.fd = socket, .events = POLLIN}, 1, (int)wait);
    ssize_t length = recv(socket, datagram, sizeof datagram, MSG_DONTWAIT);
    return (edgeauth_buffer){datagram, length > 0 ? (size_t)length : 0};
}

static const char *text_of(edgeauth_status status)
{
    static const struct {
        edgeauth_status status;
        const char *text;
    } texts[] = {
        {EDGEAUTH_SUCCESS, "the server answered"},
        {EDGEAUTH_ERR_ARGUMENT, "an argument is not valid"},
        {EDGEAUTH_ERR_MALFORMED, "the message is malformed, or its token is not a plain COSE_Encrypt0"},
        {EDGEAUTH_ERR_TOO_LARGE, "a message or a token is too large for its buffer; a JWT always is"},
        {EDGEAUTH_ERR_UNSUPPORTED, "the algorithm, profile, option or kind of key is not supported"},
        {EDGEAUTH_ERR_CRYPTO, "a PSA function failed"},
        {EDGEAUTH_ERR_DECRYPTION, "decryption failed: the key is wrong, or the message was altered"},
        {EDGEAUTH_ERR_REPLAY, "the message is a duplicate or a replay"},
        {EDGEAUTH_ERR_UNEXPECTED, "the message belongs to no exchange"},
        {EDGEAUTH_ERR_TIMEOUT, "no response came"},
        {EDGEAUTH_ERR_INTERRUPTED, "the exchange was interrupted"},
        {EDGEAUTH_ERR_ISSUER_REFUSED, "the issuer refused"},
        {EDGEAUTH_ERR_SERVER_REFUSED, "the server refused the token"},
        {EDGEAUTH_ERR_NO_TOKEN, "the request has no token, or its security context is unknown"},
        {EDGEAUTH_ERR_WRONG_ISSUER, "the token names another issuer"},
        {EDGEAUTH_ERR_NO_DATE, "the date is not set"},
        {EDGEAUTH_ERR_EXPIRED, "the token has expired, or has the wrong kind of expiry (see --clockless)"},
        {EDGEAUTH_ERR_NOT_YET_VALID, "the token is not valid yet; check both clocks"},
        {EDGEAUTH_ERR_CNONCE, "the token needs a cnonce from this server's hints"},
        {EDGEAUTH_ERR_AUDIENCE, "the token is for another audience"},
        {EDGEAUTH_ERR_REVOKED, "the token is revoked, or is older than a long revocation list"},
        {EDGEAUTH_ERR_WRONG_KEY, "the update is for another key"},
        {EDGEAUTH_ERR_FORBIDDEN, "the token allows nothing on this path"},
        {EDGEAUTH_ERR_METHOD, "the token does not allow this method"},
    };
    for (size_t i = 0; i < sizeof texts / sizeof texts[0]; i++) {
        if (texts[i].status == status) {
            return texts[i].text;
        }
    }
    return "unknown error";
}

/* A refusal may be forged, so its control characters must not reach the terminal. */
static void print_refusal(const edgeauth_response *response)
{
    edgeauth_hints hints = {.error_description = response->payload};
    if (response->content_format == FORMAT_ACE_CBOR) {
        (void)edgeauth_hints_parse(response->payload, &hints);
    }
    edgeauth_bytes text = hints.error_description;
    (void)fprintf(stderr, ": %d.%02d%s", response->code >> 5, response->code & 0x1f, text.length > 0 ? " " : "");
    for (size_t i = 0; i < text.length; i++) {
        (void)fputc(text.data[i] >= ' ' && text.data[i] <= '~' ? text.data[i] : '?', stderr);
    }
}

void host_report(const char *subject, edgeauth_status status, const edgeauth_response *response)
{
    (void)fprintf(stderr, "%s: %s", subject, text_of(status));
    if (response != NULL && response->code != 0) {
        print_refusal(response);
    }
    if (status == EDGEAUTH_ERR_ISSUER_REFUSED && response != NULL && response->content_format != FORMAT_ACE_CBOR) {
        (void)fputs(" (is this the node's CoAP port, and are these credentials still registered there?)", stderr);
    }
    (void)fputc('\n', stderr);
}

void host_check(const char *subject, edgeauth_status status)
{
    if (status != EDGEAUTH_SUCCESS) {
        exit_with(subject, text_of(status));
    }
}
