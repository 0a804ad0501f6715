/* Firmware whose tick, network and application are in the test. Each command calls the library, and each callback
 * becomes an event. It runs on the host and on a Cortex-M4. */
#include "harness.h"
#include "channel.h"

#include <psa/crypto.h>
#include <stdlib.h>
#include <string.h>

#define MAX_REQUESTS 8
#define CONTEXTS 4

/* A request with the memory that it points to. */
typedef struct {
    edgeauth_request request;
    uint32_t index;
    char *path;
    edgeauth_buffer payload;
} owned_request;

static uint32_t now;
static edgeauth_credentials credentials;
static edgeauth_client client;
static owned_request *requests[MAX_REQUESTS];
static edgeauth_server server;
static bool is_serving;
static edgeauth_verifier verifier;
static edgeauth_grant grant;

static edgeauth_bytes bytes_of(edgeauth_buffer buffer)
{
    return (edgeauth_bytes){buffer.data, buffer.size};
}

static void return_number(uint32_t number)
{
    write_number(EVENT_NUMBER);
    write_number(number);
}

static void return_bytes(edgeauth_bytes bytes)
{
    write_number(EVENT_BYTES);
    write_bytes(bytes.data, bytes.length);
}

static edgeauth_status provision(void)
{
    static edgeauth_buffer file;
    file = read_buffer();
    return load_credentials(bytes_of(file), &credentials);
}

static edgeauth_status sizes(void)
{
    return_number(sizeof(edgeauth_client));
    return_number(sizeof(edgeauth_request));
    return_number(sizeof(edgeauth_server));
    return_number(sizeof(edgeauth_context));
    return_number(sizeof(edgeauth_verifier));
    return EDGEAUTH_SUCCESS;
}

static void client_send(void *user, edgeauth_peer to, edgeauth_bytes datagram)
{
    (void)user;
    stack_pause();
    write_number(EVENT_CLIENT_SEND);
    write_number(to);
    write_bytes(datagram.data, datagram.length);
    stack_resume();
}

/* The send buffer is no larger than the header demands. */
static edgeauth_status client_init(void)
{
    static edgeauth_client_config config = {.credentials = &credentials, .send = client_send};
    const size_t token_size = 400;
    const size_t longest_path = 16;
    config.block_size = (uint16_t)read_number();
    size_t request_size = longest_path + config.block_size;
    size_t send_size = 64 + (request_size > token_size ? request_size : token_size);
    config.token_buffer = (edgeauth_buffer){allocate(token_size), token_size};
    config.send_buffer = (edgeauth_buffer){allocate(send_size), send_size};
    return MEASURE(edgeauth_client_init(&client, &config, now));
}

/* A request is freed as soon as it has ended, so that AddressSanitizer sees any later use. */
static void free_request(owned_request *owned)
{
    requests[owned->index] = NULL;
    free(owned->path);
    free(owned->payload.data);
    free(owned);
}

/* The only request of a server's client is for the revocation list. The stack of edgeauth_server_revoke is measured on
 * top of that of edgeauth_client_receive, because that is where firmware calls it. */
static void on_response(edgeauth_request *request, edgeauth_status status, const edgeauth_response *response)
{
    owned_request *owned = request->user;
    if (is_serving && status == EDGEAUTH_SUCCESS) {
        status = edgeauth_server_revoke(&server, now, response);
    }
    stack_pause();
    write_number(EVENT_RESPONSE);
    write_number(owned->index);
    write_number((uint32_t)status);
    write_number(response->code);
    write_number(response->offset);
    write_number(response->has_more);
    write_bytes(response->payload.data, response->payload.length);
    if (!request->observe && !response->has_more) {
        free_request(owned);
    }
    stack_resume();
}

/* Returns the index by which events and client_cancel name the request. */
static edgeauth_status client_request(void)
{
    uint32_t index = 0;
    while (requests[index] != NULL) {
        if (++index == MAX_REQUESTS) {
            abort();
        }
    }
    owned_request *owned = allocate(sizeof *owned);
    requests[index] = owned;
    *owned = (owned_request){.request = {.on_response = on_response, .user = owned}, .index = index};
    owned->request.method = (uint8_t)read_number();
    owned->path = read_text();
    owned->payload = read_buffer();
    owned->request.observe = read_number() != 0;
    owned->request.to_issuer = read_number() != 0;
    owned->request.path = owned->path;
    owned->request.payload = bytes_of(owned->payload);
    return_number(index);
    return MEASURE(edgeauth_client_request(&client, &owned->request));
}

static edgeauth_status client_cancel(void)
{
    owned_request *owned = requests[read_number()];
    edgeauth_status status = MEASURE(edgeauth_client_cancel(&client, &owned->request));
    free_request(owned);
    return status;
}

static edgeauth_status client_receive(void)
{
    edgeauth_peer from = (edgeauth_peer)read_number();
    edgeauth_buffer datagram = read_buffer();
    edgeauth_status status = MEASURE(edgeauth_client_receive(&client, now, from, datagram));
    free(datagram.data);
    return status;
}

static edgeauth_status client_poll(void)
{
    uint32_t wait;
    edgeauth_status status = MEASURE(edgeauth_client_poll(&client, now, &wait));
    return_number(wait);
    return status;
}

static void server_send(void *user, edgeauth_bytes to, edgeauth_bytes datagram)
{
    (void)user;
    stack_pause();
    write_number(EVENT_SERVER_SEND);
    write_bytes(to.data, to.length);
    write_bytes(datagram.data, datagram.length);
    stack_resume();
}

static void handle(void *user, const edgeauth_call *call, edgeauth_reply *reply)
{
    static edgeauth_buffer body;
    (void)user;
    stack_pause();
    write_number(EVENT_CALL);
    write_number(call->method);
    write_bytes((const uint8_t *)call->path, strlen(call->path));
    write_bytes(call->payload.data, call->payload.length);
    reply->code = (uint8_t)read_number();
    free(body.data);
    body = read_buffer();
    reply->payload = bytes_of(body);
    stack_resume();
    if (call->method == EDGEAUTH_PUT) {
        (void)edgeauth_server_notify(&server, call->path);
    }
}

static edgeauth_status server_init(void)
{
    static const edgeauth_resource resources[] = {
        {.path = "/lamp", .read_scope = "read", .write_scope = "write", .is_observable = true, .handle = handle},
        {.path = "/count", .handle = handle},
    };
    static edgeauth_context contexts[CONTEXTS];
    static const edgeauth_server_config config = {
        .credentials = &credentials,
        .resources = resources,
        .resource_count = sizeof resources / sizeof resources[0],
        .contexts = contexts,
        .context_count = CONTEXTS,
        .send = server_send,
    };
    is_serving = true;
    return MEASURE(edgeauth_server_init(&server, &config, now));
}

static edgeauth_status server_set_date(void)
{
    uint32_t date = read_number();
    return credentials.is_clockless ? EDGEAUTH_SUCCESS : MEASURE(edgeauth_server_set_date(&server, now, date));
}

static edgeauth_status server_receive(void)
{
    edgeauth_buffer from = read_buffer();
    edgeauth_buffer datagram = read_buffer();
    edgeauth_status status = MEASURE(edgeauth_server_receive(&server, now, bytes_of(from), datagram));
    free(from.data);
    free(datagram.data);
    return status;
}

static edgeauth_status server_poll(void)
{
    uint32_t wait;
    edgeauth_status status = MEASURE(edgeauth_server_poll(&server, now, &wait));
    return_number(wait);
    return status;
}

/* A clockless verifier returns a cnonce, and any other takes the date. */
static edgeauth_status verifier_init(void)
{
    uint32_t date = read_number();
    edgeauth_status status = MEASURE(edgeauth_verifier_init(&verifier, &credentials, now));
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    if (!credentials.is_clockless) {
        return MEASURE(edgeauth_verifier_set_date(&verifier, now, date));
    }
    uint8_t cnonce[EDGEAUTH_CNONCE_SIZE] = {0};
    status = MEASURE(edgeauth_verifier_cnonce(&verifier, now, cnonce));
    return_bytes((edgeauth_bytes){cnonce, sizeof cnonce});
    return status;
}

static edgeauth_status verifier_open(void)
{
    edgeauth_buffer token = read_buffer();
    edgeauth_confirmation confirmation;
    edgeauth_status status = MEASURE(edgeauth_verifier_open(&verifier, now, token, &grant, &confirmation));
    return_number(confirmation.kind);
    return_bytes(confirmation.id);
    return_bytes(confirmation.secret);
    return_bytes(confirmation.salt);
    return_bytes(confirmation.id_context);
    free(token.data);
    return status;
}

/* Returns the decision of the last token on each method, for each of several paths. */
static edgeauth_status verifier_admit(void)
{
    for (uint32_t paths = read_number(); paths > 0; paths--) {
        char *path = read_text();
        char *scope = read_text();
        for (int method = EDGEAUTH_GET; method <= EDGEAUTH_IPATCH; method++) {
            return_number((uint32_t)edgeauth_verifier_admit(&verifier, now, &grant, (uint8_t)method, path, scope));
        }
        free(path);
        free(scope);
    }
    return EDGEAUTH_SUCCESS;
}

int main(void)
{
    static edgeauth_status (*const commands[])(void) = {
        [COMMAND_PROVISION] = provision,
        [COMMAND_SIZES] = sizes,
        [COMMAND_CLIENT_INIT] = client_init,
        [COMMAND_CLIENT_REQUEST] = client_request,
        [COMMAND_CLIENT_CANCEL] = client_cancel,
        [COMMAND_CLIENT_RECEIVE] = client_receive,
        [COMMAND_CLIENT_POLL] = client_poll,
        [COMMAND_SERVER_INIT] = server_init,
        [COMMAND_SERVER_SET_DATE] = server_set_date,
        [COMMAND_SERVER_RECEIVE] = server_receive,
        [COMMAND_SERVER_POLL] = server_poll,
        [COMMAND_VERIFIER_INIT] = verifier_init,
        [COMMAND_VERIFIER_OPEN] = verifier_open,
        [COMMAND_VERIFIER_ADMIT] = verifier_admit,
    };
    if (psa_crypto_init() != PSA_SUCCESS) {
        return EXIT_FAILURE;
    }
    open_channel();
    for (;;) {
        uint32_t command = read_number();
        now = read_number();
        edgeauth_status status = commands[command]();
        write_number(EVENT_DONE);
        write_number((uint32_t)status);
        write_number(stack_take_peak());
    }
}
