/* The client's message layer. Only one request is outstanding at a time (RFC 7252, section 4.7). */
#include "client.h"
#include "crypto.h"

/* How long a server may take for a separate response, in milliseconds. */
#define SEPARATE_RESPONSE_TIMEOUT 90000U

uint8_t ea_channel_of(const edgeauth_request *request)
{
    return request->to_issuer ? EA_CHANNEL_ISSUER : EA_CHANNEL_SERVER;
}

ea_oscore *ea_context_of(edgeauth_client *client, uint8_t channel)
{
    return channel == EA_CHANNEL_ISSUER ? &client->issuer : &client->server;
}

/* Derives a context with the issuer that has never been used before.
 *
 * The pre-shared key outlives a power cut, and a sequence number in RAM does not. So each context gets a random
 * Sender ID of 56 bits, which gives it a key of its own, and starts at a random sequence number of 31 bits. Nothing
 * has to be written to flash. The issuer checks with Echo that the first request is fresh. */
static edgeauth_status derive_issuer_context(edgeauth_client *client)
{
    struct {
        uint32_t sequence;
        uint8_t sender_id[7];
    } random;
    edgeauth_status status = ea_random(&random, sizeof random);
    if (status != EDGEAUTH_SUCCESS) {
        return status;
    }
    ea_oscore_input input = {
        .master_secret = client->config.credentials->psk,
        .id_context = client->config.credentials->handle,
        .sender_id = {random.sender_id, sizeof random.sender_id},
    };
    status = ea_oscore_derive(&client->issuer, &input);
    client->issuer.sequence = random.sequence / 2;
    return status;
}

edgeauth_status ea_exchange_begin(edgeauth_client *client, edgeauth_request *request, uint8_t channel,
                                  bool is_registration, ea_outgoing *message)
{
    if (channel == EA_CHANNEL_ISSUER && (!client->issuer.is_set || ea_oscore_is_used_up(&client->issuer))) {
        edgeauth_status status = derive_issuer_context(client);
        if (status != EDGEAUTH_SUCCESS) {
            return status;
        }
    }
    /* An observation keeps its token, so that registering again replaces it (RFC 7641, section 3.3.1). */
    if (is_registration) {
        memcpy(client->exchange.token, request->state.token, sizeof client->exchange.token);
    } else if (ea_random(client->exchange.token, sizeof client->exchange.token) != EDGEAUTH_SUCCESS) {
        return EDGEAUTH_ERR_CRYPTO;
    }
    client->exchange.request = request;
    client->exchange.channel = channel;
    client->exchange.id = client->next_id++;
    client->exchange.is_acknowledged = false;

    ea_writer *out = &message->out;
    ea_writer_init(out, client->config.send_buffer.data, client->config.send_buffer.size);
    ea_header header = {
        .type = EA_CON,
        .code = is_registration ? EDGEAUTH_FETCH : EDGEAUTH_POST,
        .id = client->exchange.id,
        .token = {client->exchange.token, sizeof client->exchange.token},
    };
    ea_coap_put_header(out, &header);
    if (channel == EA_CHANNEL_PLAIN) {
        return EDGEAUTH_SUCCESS;
    }
    if (is_registration) {
        ea_coap_put_number(out, EA_OBSERVE, 0);
    }
    const edgeauth_bytes *kid_context = channel == EA_CHANNEL_ISSUER ? &client->config.credentials->handle : NULL;
    ea_oscore_begin_request(&message->protection, ea_context_of(client, channel), kid_context, out);
    client->exchange.partial_iv = message->protection.request;
    ea_put_byte(out, request->method);
    if (is_registration) {
        ea_coap_put_number(out, EA_OBSERVE, 0);
    }
    return EDGEAUTH_SUCCESS;
}

void ea_exchange_put_echo(edgeauth_client *client, ea_outgoing *message)
{
    client->exchange.has_echo = client->echo_length > 0 && client->echo_channel == client->exchange.channel;
    if (client->exchange.has_echo) {
        ea_coap_put_option(&message->out, EA_ECHO, client->echo, client->echo_length);
        client->echo_length = 0;
    }
}

bool ea_exchange_keep_echo(edgeauth_client *client, uint8_t channel, const ea_message *response)
{
    edgeauth_bytes echo;
    (void)ea_coap_find(response, EA_ECHO, &echo);
    if (echo.length == 0 || !ea_store(&echo, client->echo, sizeof client->echo, &client->echo_length)) {
        return false;
    }
    client->echo_channel = channel;
    return true;
}

static void transmit(const edgeauth_client *client)
{
    edgeauth_peer to = client->exchange.channel == EA_CHANNEL_ISSUER ? EDGEAUTH_PEER_ISSUER : EDGEAUTH_PEER_SERVER;
    client->config.send(client->config.user, to, EA_BYTES(client->config.send_buffer.data, client->exchange.length));
}

edgeauth_status ea_exchange_send(edgeauth_client *client, ea_outgoing *message)
{
    if (client->exchange.channel != EA_CHANNEL_PLAIN) {
        edgeauth_status status = ea_oscore_finish(&message->protection, &message->out);
        if (status != EDGEAUTH_SUCCESS) {
            return status;
        }
    }
    if (!ea_fits(&message->out)) {
        return EDGEAUTH_ERR_TOO_LARGE;
    }
    client->exchange.length = message->out.length;
    ea_backoff_start(&client->exchange.backoff, client->now, client->config.ack_timeout, client->exchange.token[0]);
    /* A request that could use the old token waits for this renewal, so that gets only one retransmission. */
    if (client->is_fetching_token && client->server.is_set) {
        client->exchange.backoff.transmissions = EA_MAX_RETRANSMIT;
    }
    transmit(client);
    return EDGEAUTH_SUCCESS;
}

bool ea_exchange_retransmit(edgeauth_client *client)
{
    if (ea_backoff_wait(&client->exchange.backoff, client->now) > 0) {
        return true;
    }
    if (client->exchange.is_acknowledged || !ea_backoff_again(&client->exchange.backoff, client->now)) {
        return false;
    }
    transmit(client);
    return true;
}

void ea_exchange_acknowledged(edgeauth_client *client)
{
    if (client->exchange.is_acknowledged) {
        return;
    }
    client->exchange.is_acknowledged = true;
    client->exchange.backoff.timeout = SEPARATE_RESPONSE_TIMEOUT;
    client->exchange.backoff.due = client->now + SEPARATE_RESPONSE_TIMEOUT;
}

void ea_exchange_reply(const edgeauth_client *client, edgeauth_peer to, uint8_t type, uint16_t id)
{
    uint8_t buffer[EA_HEADER_SIZE];
    ea_coap_write_empty(buffer, type, id);
    client->config.send(client->config.user, to, EA_BYTES(buffer, sizeof buffer));
}
