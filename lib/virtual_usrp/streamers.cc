#include "streamers.h"

#include "receiver.h"

#include <uhd/exception.hpp>
#include <uhd/utils/log.hpp>
#include <uhd/version.hpp>

#include <cmath>
#include <condition_variable>
#include <deque>
#include <thread>
#include <utility>

namespace gr::sumcomp::virtual_usrp {
namespace {

constexpr auto packet = int64_t(radio::packet_size);
constexpr double transport_time = 0.0003;   // seconds between host and radio, each way
constexpr double joint_restart_time = 0.01; // seconds that two channels take after an overflow
constexpr double image_db = -35, leak_dbfs = -50, saturation = 2;
constexpr size_t most_events = 1000;

std::vector<size_t> claim_front_ends(radio& owner, direction way, const uhd::stream_args_t& args)
{
    if (args.cpu_format != "fc32")
        throw uhd::value_error("the virtual USRP streams only complex floats (fc32)");
    return owner.claim(way, args.channels.empty() ? std::vector<size_t>{ 0 } : args.channels);
}

/// Sleeps until the radio's clock has reached the tick. False if the deadline comes first.
bool wait_for(radio& owner, int64_t tick, double deadline)
{
    const double due = owner.clock().time(double(tick));
    const double rest = std::min(due, deadline) - owner.medium.now();
    std::this_thread::sleep_for(std::chrono::duration<double>(rest));
    return due <= std::max(deadline, owner.medium.now());
}

double exact_tick_in(radio& owner, double seconds)
{
    return owner.clock().tick(owner.medium.now() + seconds);
}

int64_t tick_in(radio& owner, double seconds) { return int64_t(exact_tick_in(owner, seconds)); }

class rx_streamer : public uhd::rx_streamer
{
public:
    rx_streamer(std::shared_ptr<radio> owner, const uhd::stream_args_t& args) : d_radio(owner)
    {
        for (const size_t front_end : claim_front_ends(*owner, rx, args))
            d_receivers.emplace_back(*owner, front_end);
    }
    ~rx_streamer() override { d_radio->release(rx); }

    size_t get_num_channels() const override { return d_receivers.size(); }
    size_t get_max_num_samps() const override { return packet; }
#if UHD_VERSION >= 4110000
    uhd::device_addr_t get_stream_info(size_t) const override { return {}; }
#endif

    void issue_stream_cmd(const uhd::stream_cmd_t& command) override
    {
        using mode = uhd::stream_cmd_t;
        const std::lock_guard held(d_mutex);
        if (command.stream_mode == mode::STREAM_MODE_STOP_CONTINUOUS)
            return stop();
        start_at(command.stream_now ? exact_tick_in(*d_radio, transport_time)
                                    : d_radio->tick_at(command.time_spec));
        d_left = command.stream_mode == mode::STREAM_MODE_START_CONTINUOUS ? INT64_MAX
                                                                           : command.num_samps;
    }

    size_t recv(const buffs_type& buffers, size_t most, uhd::rx_metadata_t& metadata,
                double timeout, bool one_packet) override
    {
        std::unique_lock held(d_mutex);
        metadata.reset();
        const double deadline = d_radio->medium.now() + timeout;
        if (d_last_packet)
            return give_last_packet(buffers, most, metadata, deadline);
        const int64_t queue_end = d_next + packet * d_radio->given.receive_frames;
        if (d_left > 0 && tick_in(*d_radio, 0) > queue_end)
            d_lost_from = std::min(d_lost_from, queue_end);
        if (d_next >= d_lost_from) {
            start_at(exact_tick_in(*d_radio, d_receivers.size() > 1 ? joint_restart_time : 0));
            UHD_LOG_FASTPATH("O");
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_OVERFLOW;
            return 0;
        }
        metadata.has_time_spec = true;
        metadata.time_spec = d_radio->time_at(d_next, d_fraction);
        size_t done = 0;
        while (done < most && d_left > 0 && d_next < d_lost_from && !(one_packet && done > 0)) {
            if (d_next == d_packet_end) {
                const int64_t end = d_next + std::min(packet, d_left);
                const auto delay = int64_t(transport_time * rate());
                if (!wait_for(*d_radio, end + delay, deadline))
                    break;
                d_packet_end = end;
            }
            const auto count = std::min(int64_t(most - done), d_packet_end - d_next);
            for (size_t i = 0; i < d_receivers.size(); ++i)
                d_receivers[i].hear(d_next, d_fraction, static_cast<sample*>(buffers[i]) + done,
                                    count);
            d_next += count, d_left -= count, done += count;
        }
        if (done == 0) {
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
            held.unlock();
            wait_for(*d_radio, INT64_MAX, deadline);
        }
        metadata.end_of_burst = done > 0 && d_left == 0;
        return done;
    }

#if UHD_VERSION >= 4080000
    void post_input_action(const std::shared_ptr<uhd::rfnoc::action_info>&, size_t) override
    {
        throw uhd::not_implemented_error("the virtual USRP has no RFNoC blocks");
    }
#endif

private:
    double rate() { return d_radio->clock().sample_rate; }

    /// A stream that has been asked for does start, and ends with a packet that takes time to come.
    void stop()
    {
        if (d_left > 0 && !d_last_packet) {
            const int64_t tick = std::max(d_next, tick_in(*d_radio, 0));
            d_last_packet = { d_radio->clock().time(double(tick + packet)),
                              d_radio->time_at(tick) };
        }
        d_left = 0;
    }

    size_t give_last_packet(const buffs_type& buffers, size_t most, uhd::rx_metadata_t& metadata,
                            double deadline)
    {
        const double rest = std::min(d_last_packet->due, deadline) - d_radio->medium.now();
        std::this_thread::sleep_for(std::chrono::duration<double>(rest));
        if (d_last_packet->due > deadline) {
            metadata.error_code = uhd::rx_metadata_t::ERROR_CODE_TIMEOUT;
            return 0;
        }
        metadata.has_time_spec = metadata.end_of_burst = true;
        metadata.time_spec = std::exchange(d_last_packet, {})->time;
        const size_t count = std::min(most, radio::packet_size);
        for (size_t i = 0; i < d_receivers.size(); ++i)
            std::fill_n(static_cast<sample*>(buffers[i]), count, sample());
        return count;
    }

    /// A stream starts on any cycle of the master clock, so usually between two ticks.
    void start_at(double tick)
    {
        const double cycles_in_a_tick = std::round(d_radio->master_clock() / rate());
        const double start = std::round(tick * cycles_in_a_tick) / cycles_in_a_tick;
        d_next = d_packet_end = int64_t(std::floor(start));
        d_fraction = start - std::floor(start);
        d_lost_from = INT64_MAX;
    }

    const std::shared_ptr<radio> d_radio;
    std::vector<receiver> d_receivers;
    struct last_packet {
        double due; // in the air's time
        uhd::time_spec_t time;
    };
    std::optional<last_packet> d_last_packet;
    std::mutex d_mutex;
    int64_t d_next = 0, d_packet_end = 0, d_left = 0; // ticks
    int64_t d_lost_from = INT64_MAX; // the first tick that the queue had no room for
    double d_fraction = 0;           // of a tick, by which each sample is later than its own
};

class tx_streamer : public uhd::tx_streamer
{
public:
    tx_streamer(std::shared_ptr<radio> owner, const uhd::stream_args_t& args)
        : d_radio(owner), d_front_ends(claim_front_ends(*owner, tx, args))
    {
        const auto any_phase = [&](double db, uint64_t index) {
            const double angle = 2 * M_PI * uniform(owner->seed, index);
            return sample(std::polar(std::pow(10.0, db / 20), angle));
        };
        d_chain = { any_phase(image_db, 20), any_phase(leak_dbfs, 21), saturation };
        d_chain.settling = float(owner->given.settling_deg * M_PI / 180);
    }
    ~tx_streamer() override { d_radio->release(tx); }

    size_t get_num_channels() const override { return d_front_ends.size(); }
    size_t get_max_num_samps() const override { return packet; }
#if UHD_VERSION >= 4110000
    uhd::device_addr_t get_stream_info(size_t) const override { return {}; }
#endif

    size_t send(const buffs_type& buffers, size_t n, const uhd::tx_metadata_t& metadata,
                double timeout) override
    {
        const double deadline = d_radio->medium.now() + timeout;
        int64_t tick =
            metadata.has_time_spec ? std::llround(d_radio->tick_at(metadata.time_spec)) : untimed();
        size_t done = 0;
        forget_queue_if_clock_was_set();
        while (done < n) {
            const size_t count = std::min(n - done, radio::packet_size);
            if (!wait_for_room(tick, int64_t(count), deadline))
                break;
            if (const int64_t seen_at = next_seen(); tick < seen_at)
                drop_packet(count, seen_at);
            else
                send_packet(buffers, done, count, tick);
            done += count, tick += int64_t(count);
        }
        d_in_burst = (d_in_burst || done > 0) && !(metadata.end_of_burst && done == n);
        if (!d_in_burst)
            d_radiated = 0;
        if (metadata.end_of_burst && done == n && n > 0)
            report(uhd::async_metadata_t::EVENT_CODE_BURST_ACK, tick);
        return done;
    }

    bool recv_async_msg(uhd::async_metadata_t& metadata, double timeout) override
    {
        std::unique_lock held(d_mutex);
        const double deadline = d_radio->medium.now() + timeout;
        while (d_events.empty() || d_events.front().due > d_radio->medium.now()) {
            const double now = d_radio->medium.now();
            if (now >= deadline)
                return false;
            const double due = d_events.empty() ? deadline : d_events.front().due;
            d_reported.wait_for(held, std::chrono::duration<double>(std::min(due, deadline) - now));
        }
        metadata = d_events.front().metadata;
        d_events.pop_front();
        return true;
    }

#if UHD_VERSION >= 4080000
    void post_output_action(const std::shared_ptr<uhd::rfnoc::action_info>&, size_t) override
    {
        throw uhd::not_implemented_error("the virtual USRP has no RFNoC blocks");
    }
#endif

private:
    /// Samples without a time follow the ones before, or leave as soon as they can.
    int64_t untimed()
    {
        if (d_busy_until >= tick_in(*d_radio, 2 * transport_time))
            return d_busy_until;
        if (d_in_burst) {
            UHD_LOG_FASTPATH("U");
            report(uhd::async_metadata_t::EVENT_CODE_UNDERFLOW, d_busy_until);
        }
        return tick_in(*d_radio, 10 * transport_time);
    }

    /// The tick at which the radio would come to a packet that is sent now.
    int64_t next_seen() { return std::max(tick_in(*d_radio, transport_time), d_busy_until); }

    void forget_queue_if_clock_was_set()
    {
        if (d_busy_until > tick_in(*d_radio, 0) + transmitter::ring_size) {
            d_busy_until = d_queued = 0;
            d_queue.clear();
        }
    }

    /// Waits until enough of the earlier packets have left. False if the deadline comes first.
    bool wait_for_room(int64_t tick, int64_t count, double deadline)
    {
        while (d_queued + count > packet * d_radio->given.send_frames) {
            if (!wait_for(*d_radio, d_queue.front().end, deadline))
                return false;
            d_queued -= d_queue.front().count;
            d_queue.pop_front();
        }
        // Half of the air's ring is for what is to come, and half for receivers that lag.
        return wait_for(*d_radio, tick - transmitter::ring_size / 2, deadline);
    }

    void occupy(int64_t tick, size_t count)
    {
        d_busy_until = tick + int64_t(count);
        d_queue.push_back({ d_busy_until, int64_t(count) });
        d_queued += int64_t(count);
    }

    void drop_packet(size_t count, int64_t seen_at)
    {
        report_late(seen_at);
        if (d_radio->given.model.drops_slowly)
            occupy(seen_at, count);
    }

    void send_packet(const buffs_type& buffers, size_t first, size_t count, int64_t tick)
    {
        // The rate may have been set since the streamer was made.
        d_chain.settling_time = float(d_radio->given.settling_time * d_radio->clock().sample_rate);
        for (size_t i = 0; i < d_front_ends.size(); ++i) {
            sample samples[radio::packet_size];
            std::copy_n(static_cast<const sample*>(buffers[i]) + first, count, samples);
            d_chain.apply(samples, count, d_radiated);
            d_radio->medium.own(d_front_ends[i]).write(tick, samples, count);
        }
        d_radiated += count;
        occupy(tick, count);
        if (const int64_t now = tick_in(*d_radio, 0); tick < now) // this thread was held up
            report_late(now);
    }

    void report_late(int64_t seen_at)
    {
        UHD_LOG_FASTPATH("L");
        report(uhd::async_metadata_t::EVENT_CODE_TIME_ERROR, seen_at);
    }

    /// The host learns of an event only once the radio's clock has reached its tick.
    void report(uhd::async_metadata_t::event_code_t code, int64_t tick)
    {
        uhd::async_metadata_t event{};
        event.event_code = code;
        event.has_time_spec = true;
        event.time_spec = d_radio->time_at(tick);
        const double due = d_radio->clock().time(double(tick));
        const std::lock_guard held(d_mutex);
        if (d_events.size() == most_events)
            d_events.pop_front();
        d_events.push_back({ due, event });
        d_reported.notify_one();
    }

    const std::shared_ptr<radio> d_radio;
    const std::vector<size_t> d_front_ends;
    kernel::transmit_chain d_chain;
    struct queued_packet {
        int64_t end, count;
    };
    std::deque<queued_packet> d_queue;
    int64_t d_busy_until = 0, d_queued = 0; // a tick, and the samples in the queue
    bool d_in_burst = false;
    size_t d_radiated = 0; // samples of this burst, over which the amplifier has been settling

    std::mutex d_mutex;
    std::condition_variable d_reported;
    struct pending_event {
        double due; // in the air's time
        uhd::async_metadata_t metadata;
    };
    std::deque<pending_event> d_events;
};

} // namespace

uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args)
{
    return std::make_shared<rx_streamer>(owner, args);
}

uhd::tx_streamer::sptr make_tx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args)
{
    return std::make_shared<tx_streamer>(owner, args);
}

} // namespace gr::sumcomp::virtual_usrp
