#pragma once

// The air that the virtual USRPs of one host share: a file that each process maps.

#include "kernels/buffers.h"

#include <atomic>
#include <cstdint>
#include <string>

namespace gr::sumcomp::virtual_usrp {

using kernel::sample;

/// A radio's clock and the carrier of one of its chains. t is the air's time, in seconds.
struct oscillator {
    double sample_rate = 1e6;
    double error = 0;    ///< of the crystal
    double fraction = 0; ///< of a second, which the clock showed at t = 0
    double carrier = 0;  ///< in Hz, as tuned
    double turns = 0;    ///< the phase that tuning left
    double walk = 0;     ///< variance of the phase, in turns^2 a second
    uint64_t seed = 0;   ///< of the walk

    double tick(double t) const { return (t * (1 + error) + fraction) * sample_rate; }
    double time(double tick) const { return (tick / sample_rate - fraction) / (1 + error); }
    double frequency() const { return carrier * (1 + error); }
    /// In turns, beside the frequency's.
    double phase(double t) const;
};

/// What one transmit channel has put on the air, by its own ticks, in sqrt(mW).
class transmitter
{
public:
    static constexpr int64_t ring_size = 1 << 21;

    struct description {
        oscillator clock;
        double loss_db = 0; ///< that this radio adds to each of its paths
        int radio = 0;
    };

    void describe(const description& now);
    description described() const;

    void write(int64_t tick, const sample* samples, size_t n);
    /// Gives zeros where nothing was sent. False if that is everywhere.
    bool read(int64_t tick, sample* samples, size_t n) const;
    void silence();

    std::atomic<int> owner; ///< a process, or 0

private:
    static constexpr int64_t block_size = 256, num_blocks = ring_size / block_size;

    std::atomic<uint32_t> d_version; // odd while the description is being changed
    description d_description;
    std::atomic<int64_t> d_blocks[num_blocks]; // which block of ticks each holds, plus 1
    sample d_ring[ring_size];
};

class air
{
public:
    static constexpr int max_radios = 16, channels = 2;

    /// Joins as one radio. An empty path is $SUMCOMP_AIR, or a file for this user.
    explicit air(std::string path);
    ~air();
    air(const air&) = delete;
    air& operator=(const air&) = delete;

    /// In seconds. The whole ones are the edges of the PPS, and lie on those of the host's clock.
    double now() const;
    int radio() const { return d_radio; }
    transmitter& own(size_t channel) { return at(d_radio * channels + int(channel)); }
    transmitter& at(int index);

private:
    struct contents;
    void open_locked();
    void join();
    bool is_in_use(int radio);

    std::string d_path;
    int d_file = -1, d_radio = -1;
    contents* d_shared = nullptr;
};

/// A number from 0 to 1 that depends on nothing but the two given.
double uniform(uint64_t seed, uint64_t index);

} // namespace gr::sumcomp::virtual_usrp
