/* The server's observations. */
#include "kit/kit.h"

static caller who;

typedef struct {
    message request;
    int64_t partial_iv;
    bool is_registered;
} observation;

static observation register_with(message request)
{
    observation added = {.request = request, .partial_iv = who.next_partial_iv};
    added.is_registered = option_of(ask(&who, with_number(request, OBSERVE, 0)), OBSERVE).data != NULL;
    return added;
}

static observation register_for(const char *path)
{
    return register_with(request_for(EDGEAUTH_GET, path));
}

static observation start_observing(void)
{
    server_start();
    who = log_in(mint(""));
    observation lamp = register_for("lamp");
    CHECK(lamp.is_registered);
    return lamp;
}

static void change(const char *path, const char *state)
{
    server.reply.payload = text(state);
    CHECK_OK(edgeauth_server_notify(server.object, path));
    server_poll();
}

static message next_notification(observation observed)
{
    message outer = server_next();
    CHECK_BYTES(outer.token, observed.request.token);
    CHECK(oscore_option_of(outer).partial_iv != NO_PARTIAL_IV && server.sent == NULL);
    message inner = open_response(&who.keys, outer, observed.partial_iv);
    CHECK_INT(option_of(outer, OBSERVE).data != NULL, option_of(inner, OBSERVE).data != NULL);
    return inner;
}

static edgeauth_status reply_to(message notification, uint8_t type)
{
    return server_take(encode((message){.type = type, .id = notification.id}));
}

static void check_ended(void)
{
    elapsed += 100 * SECOND;
    change("/lamp", "unseen");
    CHECK(server.sent == NULL);
}

static void check_ended_with(observation observed, uint8_t code)
{
    message last = next_notification(observed);
    CHECK_INT(last.code, code);
    CHECK(last.type == NON && option_of(last, OBSERVE).data == NULL);
    check_ended();
}

TEST(a_change_waits_for_the_ack_of_the_one_before)
{
    observation lamp = start_observing();
    change("/fan", "other");
    CHECK(server.sent == NULL);
    change("/lamp", "1");
    message first = next_notification(lamp);
    CHECK(first.type == CON && first.code == CONTENT);
    change("/lamp", "2");
    change("/lamp", "3");
    CHECK(server.sent == NULL);
    CHECK_OK(reply_to(first, ACK));
    CHECK_INT(reply_to(first, RST), EDGEAUTH_ERR_UNEXPECTED);
    server_poll();
    message second = next_notification(lamp);
    CHECK_BYTES(second.payload, text("3"));
    CHECK(second.id != first.id);
}

TEST(a_silent_observer_gets_five_notifications_and_no_more)
{
    server.config.ack_timeout = 100;
    observation lamp = start_observing();
    change("/lamp", "on");
    uint16_t id = next_notification(lamp).id;
    uint32_t timeout = server_poll();
    CHECK(timeout >= 100 && timeout <= 150);
    for (unsigned i = 0; i < 4; i++) {
        elapsed += timeout << i;
        CHECK_INT(server_poll(), timeout << (i + 1));
        CHECK_INT(next_notification(lamp).id, id);
    }
    check_ended();
    check_ended();
}

TEST(the_server_waits_for_the_earliest_retransmission)
{
    start_observing();
    register_for("fan");
    change("/fan", "on");
    uint32_t wait = server_poll();
    elapsed += wait - 1;
    change("/lamp", "on");
    CHECK_INT(server_poll(), 1);
}

TEST(only_the_observer_can_reset_an_observation)
{
    observation lamp = start_observing();
    change("/lamp", "on");
    message notification = next_notification(lamp);
    CHECK_INT(reply_to((message){.id = (uint16_t)(notification.id + 1)}, RST), EDGEAUTH_ERR_UNEXPECTED);
    server.from = 2;
    CHECK_INT(reply_to(notification, RST), EDGEAUTH_ERR_UNEXPECTED);
    server.from = 1;
    CHECK_OK(reply_to(notification, RST));
    check_ended();
}

TEST(an_observer_can_deregister)
{
    observation lamp = start_observing();
    ask(&who, lamp.request);
    change("/lamp", "on");
    next_notification(lamp);
    CHECK(option_of(ask(&who, with_number(lamp.request, OBSERVE, 1)), OBSERVE).data == NULL);
    check_ended();
}

TEST(registering_again_replaces_the_observation)
{
    start_observing();
    observation again = register_for("lamp");
    CHECK(register_for("fan").is_registered);
    CHECK(!register_for("door").is_registered);
    change("/lamp", "on");
    next_notification(again);
}

TEST(only_the_first_block_of_an_observable_resource_registers)
{
    start_observing();
    message fan = request_for(EDGEAUTH_GET, "fan");
    CHECK(!register_for("log").is_registered);
    CHECK(!register_for("nothing").is_registered);
    CHECK(!register_with(with_option(fan, URI_QUERY, text("a"))).is_registered);
    CHECK(!register_with(with_number(fan, BLOCK2, BLOCK(1, 0, 0))).is_registered);
    CHECK(!register_with(request_for(EDGEAUTH_FETCH, "fan")).is_registered);
    observation small = register_with(with_number(fan, BLOCK2, BLOCK(0, 0, 0)));
    change("/fan", "more than sixteen bytes");
    CHECK_INT(number_option(next_notification(small), BLOCK2), BLOCK(0, MORE, 0));
}

TEST(notifications_follow_only_the_newest_request_to_another_address)
{
    start_observing();
    message delayed = protect(&who, request_for(EDGEAUTH_GET, "log"));
    message newest = protect(&who, request_for(EDGEAUTH_GET, "log"));
    server.from = 2;
    exchange(newest);
    server.from = 3;
    exchange(newest);
    exchange(delayed);
    change("/lamp", "on");
    CHECK_INT(pop_packet(&server.sent).to, 2);
}

TEST(expiry_ends_an_observation)
{
    observation lamp = start_observing();
    elapsed += LIFETIME * SECOND;
    change("/lamp", "secret");
    check_ended_with(lamp, UNAUTHORIZED);
}

TEST(revocation_ends_an_observation)
{
    observation lamp = start_observing();
    edgeauth_response list = {.code = CONTENT, .payload = list_with(0, who.access.encoded, 0)};
    CHECK_OK(edgeauth_server_revoke(server.object, tick(), &list));
    check_ended_with(lamp, UNAUTHORIZED);
}

TEST(eviction_ends_an_observation)
{
    observation lamp = start_observing();
    log_in(mint(""));
    log_in(mint(""));
    check_ended_with(lamp, UNAVAILABLE);
}

TEST(an_update_that_takes_the_scope_away_ends_an_observation)
{
    observation lamp = start_observing();
    token update = mint(format("8: {3: h'%s'}, 9: 'write'", hex(who.access.key_id)));
    CHECK_INT(ask(&who, upload_of(update.encoded, "")).code, CREATED);
    change("/lamp", "secret");
    check_ended_with(lamp, FORBIDDEN);
}
