#pragma once

#include "air.h"

#include <uhd/types/device_addr.hpp>
#include <uhd/types/time_spec.hpp>

#include <array>
#include <mutex>
#include <optional>

namespace gr::sumcomp::virtual_usrp {

enum direction { rx, tx };

/// What the device address says. docs/testbed.md explains each.
struct options {
    explicit options(const uhd::device_addr_t& address);

    std::string serial, air_path;
    double loss_db, walk_deg, master_clock_rate;
    std::optional<double> ppm, miss_hz;
    bool has_pps, has_reference;
    int receive_frames;
};

/// The settings and the clock of one virtual USRP. Any thread may call it.
class radio
{
public:
    static constexpr size_t packet_size = 2040; ///< samples, as on a B200

    /// One channel of one direction, as it is now.
    struct chain {
        oscillator clock;
        double gain_db;
    };

    explicit radio(const uhd::device_addr_t& address);

    const options given;
    air medium;
    const uint64_t seed;

    chain chain_of(direction way, size_t channel);
    /// Each of these returns what it has made of the request.
    double set_rate(double rate);
    double tune(direction way, double frequency);
    double set_gain(direction way, size_t channel, double gain_db);

    void set_clock_source(const std::string& source);
    void set_time_source(const std::string& source);
    bool reference_is_locked();

    uhd::time_spec_t time_now();
    uhd::time_spec_t time_last_pps();
    void set_time_now(const uhd::time_spec_t& time);
    void set_time_next_pps(const uhd::time_spec_t& time);
    int64_t tick_at(const uhd::time_spec_t& time);
    uhd::time_spec_t time_at(int64_t tick);

    /// Of its streamers, or 0. A B210 cannot send on two while it receives on one.
    std::array<std::atomic<size_t>, 2> channels_in_use{};

private:
    using lock = std::unique_lock<std::mutex>;
    /// Also acts on a PPS edge that has passed since the last call.
    lock up_to_date();
    uhd::time_spec_t device_time(double t) const;
    void set_time(double t, const uhd::time_spec_t& time);
    void publish();
    bool sees_pps() const { return given.has_pps || !d_external_pps; }

    std::mutex d_mutex;
    std::array<oscillator, 2> d_clocks; // they differ only in carrier and phase
    std::array<std::array<double, air::channels>, 2> d_gains{};
    int64_t d_seconds = 0; // the device's time is this, plus a tick's over the sample rate
    uint64_t d_tunings = 0;
    bool d_external_pps = false;
    double d_locked_from = INFINITY;
    std::optional<std::pair<double, uhd::time_spec_t>> d_at_next_pps;
};

} // namespace gr::sumcomp::virtual_usrp
