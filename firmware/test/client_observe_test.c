/* The client's observations. */
#include "kit/kit.h"

static probe *lamp;

static message state(const char *payload)
{
    return with_number(reply_with(CONTENT, text(payload)), OBSERVE, 0);
}

static message long_lived(const char *payload)
{
    return with_number(state(payload), MAX_AGE, UINT32_MAX);
}

static message first_block(message reply)
{
    return with_number(with_payload(reply, random_bytes(16)), BLOCK2, BLOCK(0, MORE, 0));
}

static message last_block(void)
{
    return with_number(reply_with(CONTENT, text("end")), BLOCK2, BLOCK(1, 0, 0));
}

static outgoing next_registration(void)
{
    outgoing request = next_request();
    CHECK(request.outer.code == EDGEAUTH_FETCH && request.inner.code == EDGEAUTH_GET);
    CHECK(number_option(request.outer, OBSERVE) == 0 && number_option(request.inner, OBSERVE) == 0);
    return request;
}

static outgoing start_observing(message first)
{
    client_start();
    lamp = observe("/lamp");
    outgoing registration = next_registration();
    respond(registration, first);
    return registration;
}

static edgeauth_status notify(outgoing registration, int64_t partial_iv, message reply)
{
    return client_take(notification_for(registration, partial_iv, reply));
}

/* Waits until the client wants to send, which must take least seconds, or up to 7 more. */
static void check_pause(uint32_t least)
{
    CHECK(client_is_silent());
    uint32_t wait = client_poll();
    CHECK(wait >= least * SECOND && wait <= (least + 7) * SECOND);
    elapsed += wait;
}

TEST(only_newer_notifications_are_delivered)
{
    static const struct {
        int64_t partial_iv;
        edgeauth_status want;
    } steps[] = {
        {NO_PARTIAL_IV, EDGEAUTH_ERR_REPLAY},
        {0, EDGEAUTH_SUCCESS},
        {0, EDGEAUTH_ERR_REPLAY},
        {256, EDGEAUTH_SUCCESS},
        {255, EDGEAUTH_ERR_REPLAY},
        {0x100000000, EDGEAUTH_SUCCESS},
        {257, EDGEAUTH_ERR_REPLAY},
        {0x100000001, EDGEAUTH_SUCCESS},
    };
    outgoing registration = start_observing(state("first"));
    for (size_t i = 0; i < COUNT(steps); i++) {
        case_name = format("step %zu", i);
        CHECK_INT(notify(registration, steps[i].partial_iv, state(case_name)), steps[i].want);
        CHECK_INT(equal(lamp->body, text(case_name)), steps[i].want == EDGEAUTH_SUCCESS);
        CHECK_INT(decode(pop_packet(&client.sent).datagram).type, ACK);
    }
}

TEST(the_first_notification_cannot_be_replayed)
{
    client_start();
    lamp = observe("/lamp");
    outgoing registration = next_registration();
    CHECK_OK(notify(registration, 7, state("first")));
    CHECK_INT(notify(registration, 7, state("first")), EDGEAUTH_ERR_REPLAY);
    CHECK_INT(lamp->results, 1);
}

TEST(a_forged_notification_changes_nothing_but_the_time_to_register_again)
{
    outgoing registration = start_observing(long_lived("first"));
    message forged = notification_for(registration, 1000, state("forged"));
    CHECK_INT(client_take(with_payload(forged, flip_bit(forged.payload, 0))), EDGEAUTH_ERR_DECRYPTION);
    CHECK_OK(notify(registration, 1, long_lived("second")));
    message plain = {.type = NON, .code = UNAUTHORIZED, .token = registration.outer.token};
    CHECK_INT(client_take(plain), EDGEAUTH_ERR_DECRYPTION);
    check_pause(5);
    CHECK_INT(client_take(plain), EDGEAUTH_ERR_DECRYPTION); /* More of them do not put it off. */
    next_registration();
    CHECK(lamp->results == 2 && client.uploads == 1);
}

TEST(silence_beyond_max_age_renews_the_registration)
{
    outgoing first = start_observing(state("first"));
    check_pause(60 + 5);
    outgoing second = next_registration();
    CHECK_BYTES(second.outer.token, first.outer.token);
    respond(second, with_number(state("second"), MAX_AGE, 10));
    CHECK_INT(notify(first, 100, state("old")), EDGEAUTH_ERR_DECRYPTION);
    check_pause(10 + 5);
    next_registration();
}

TEST(a_resource_that_cannot_be_observed_is_polled)
{
    outgoing registration = start_observing(reply_with(CONTENT, text("first")));
    CHECK_INT(notify(registration, 1, state("unasked")), EDGEAUTH_ERR_UNEXPECTED);
    CHECK_INT(decode(pop_packet(&client.sent).datagram).type, RST);
    check_pause(60 + 5);
    next_registration();
}

TEST(the_pause_after_errors_doubles_up_to_a_limit_and_a_success_ends_that)
{
    start_observing(reply_with(NOT_FOUND, ABSENT));
    uint32_t pause = client_poll();
    for (unsigned i = 0; i < 7; i++) {
        CHECK_INT(client_poll(), pause << (i < 5 ? i : 5));
        elapsed += client_poll();
        respond(next_registration(), reply_with(NOT_FOUND, ABSENT));
    }
    elapsed += client_poll();
    outgoing registration = next_registration();
    respond(registration, state("found"));
    CHECK_OK(notify(registration, 1, reply_with(UNAVAILABLE, ABSENT)));
    check_pause(5);
}

TEST(an_observation_that_gets_no_token_or_no_context_pauses)
{
    client_start();
    lamp = observe("/lamp");
    respond(next_for_issuer(), reply_with(BAD_REQUEST, ABSENT));
    check_pause(5);
    respond_unprotected(next_for_server(), reply_with(CREATED, cbor("{}")));
    CHECK(lamp->errors == 2 && client_is_silent());
}

TEST(a_last_notification_leads_straight_to_a_new_token)
{
    outgoing registration = start_observing(state("first"));
    CHECK_OK(notify(registration, 1, reply_with(UNAUTHORIZED, ABSENT)));
    next_registration();
    CHECK(issuer.tokens == 2 && lamp->errors == 0);
}

TEST(a_cancelled_observation_resets_the_next_notification)
{
    outgoing registration = start_observing(state("first"));
    CHECK_OK(edgeauth_client_cancel(client.object, &lamp->request));
    CHECK_INT(notify(registration, 1, state("second")), EDGEAUTH_ERR_UNEXPECTED);
    CHECK_INT(decode(pop_packet(&client.sent).datagram).type, RST);
}

TEST(a_newer_notification_replaces_one_whose_blocks_are_on_their_way)
{
    outgoing registration = start_observing(first_block(state("")));
    outgoing stale = client_next();
    CHECK(number_option(stale.inner, OBSERVE) == -1 && !equal(stale.outer.token, registration.outer.token));
    message newer = first_block(state(""));
    CHECK_OK(notify(registration, 1, newer));
    CHECK_INT(client_take(response_to(stale, last_block())), EDGEAUTH_ERR_UNEXPECTED);
    respond(client_next(), last_block());
    CHECK_BYTES(lamp->body, JOIN(newer.payload, text("end")));
    CHECK_OK(notify(registration, 2, state("short")));
    CHECK_INT(lamp->results, 2);
}

TEST(notifications_that_always_overtake_their_blocks_do_not_hold_up_other_requests)
{
    outgoing registration = start_observing(first_block(state("")));
    start(EDGEAUTH_GET, "/door");
    for (int count = 1; count <= 6; count++) {
        CHECK_BYTES(option_of(client_next().inner, URI_PATH), text("lamp"));
        CHECK_OK(notify(registration, count, first_block(state(""))));
    }
    CHECK_BYTES(option_of(client_next().inner, URI_PATH), text("door"));
    CHECK_INT(lamp->status, EDGEAUTH_ERR_INTERRUPTED);
}

TEST(echo_challenges_do_not_disturb_an_observation)
{
    message challenge = with_option(reply_with(UNAUTHORIZED, ABSENT), ECHO, text("echo"));
    start_observing(challenge);
    outgoing registration = next_registration();
    CHECK_BYTES(option_of(registration.inner, ECHO), text("echo"));
    respond(registration, first_block(state("")));
    respond(client_next(), challenge);
    respond(client_next(), last_block());
    CHECK(lamp->results == 1 && client_is_silent());

    CHECK_OK(notify(registration, 1, challenge));
    CHECK_BYTES(option_of(next_registration().inner, ECHO), text("echo"));
    CHECK_INT(issuer.tokens, 1);
}

TEST(a_notification_does_not_interrupt_the_renewal_of_its_token)
{
    outgoing registration = start_observing(long_lived("first"));
    elapsed += client_poll();
    CHECK_INT(elapsed, (LIFETIME - LIFETIME / 8) * SECOND);
    outgoing renewal = next_for_issuer();
    CHECK_OK(notify(registration, 1, long_lived("second")));
    CHECK(lamp->results == 2 && client_is_silent());
    CHECK_OK(client_take_bytes(issuer_answer(renewal.datagram)));
    next_registration();
    CHECK(issuer.tokens == 2 && client.uploads == 2);
}

TEST(a_last_notification_does_not_spoil_a_token_that_arrives_in_blocks)
{
    client.config.block_size = 64;
    outgoing registration = start_observing(long_lived("first"));
    elapsed += client_poll();
    CHECK_OK(client_take_bytes(issuer_answer(next_for_issuer().datagram)));
    CHECK_OK(notify(registration, 1, reply_with(UNAUTHORIZED, ABSENT)));
    next_registration();
    CHECK(issuer.tokens == 2 && lamp->errors == 0);
}

TEST(a_last_notification_does_not_make_a_post_run_twice)
{
    outgoing registration = start_observing(state("first"));
    probe *post = start(EDGEAUTH_POST, "/door");
    respond(client_next(), first_block(reply_with(CHANGED, ABSENT)));
    CHECK_OK(notify(registration, 1, reply_with(UNAUTHORIZED, ABSENT)));
    outgoing request = next_request();
    CHECK_INT(number_option(request.inner, BLOCK2), BLOCK(1, 0, 0));
    respond_unprotected(request, reply_with(UNAUTHORIZED, ABSENT));
    CHECK_INT(post->status, EDGEAUTH_ERR_INTERRUPTED);
    next_registration();
}

TEST(a_new_context_restarts_the_servers_observations_and_not_the_issuers)
{
    start_observing(state("first"));
    probe *list = new_probe(EDGEAUTH_GET, "/revoke/trl");
    list->request.observe = list->request.to_issuer = true;
    queue(list);
    outgoing subscription = client_next();
    respond(subscription, long_lived("first"));

    start(EDGEAUTH_POST, "/door");
    respond_unprotected(client_next(), reply_with(UNAUTHORIZED, ABSENT));
    respond(next_registration(), state("second"));
    CHECK(client_is_silent());
    CHECK_OK(notify(subscription, 1, long_lived("second")));

    CHECK_OK(edgeauth_client_cancel(client.object, &lamp->request));
    elapsed += (LIFETIME - 1) * SECOND;
    CHECK(client_is_silent());
}

TEST(an_observation_of_the_issuer_needs_no_token)
{
    client.config.token_buffer = (edgeauth_buffer){0};
    client_start();
    probe *list = new_probe(EDGEAUTH_GET, "/revoke/trl");
    list->request.observe = list->request.to_issuer = true;
    queue(list);
    respond(next_for_issuer(), state("list"));
    check_pause(60 + 5);
    CHECK_BYTES(option_of(next_for_issuer().inner, URI_PATH), text("revoke"));
    edgeauth_client_free(client.object);
}
