#pragma once

// The air that the virtual USRPs of one host share: a file that each process maps.

#include "chain.h"

#include <atomic>
#include <cstdint>
#include <string>

namespace gr::sumcomp::virtual_usrp {

/// What one transmit channel has been given to send, by its own ticks, before its gain.
class transmitter
{
public:
    static constexpr int64_t ring_size = 1 << 21;

    void describe(const chain& now);
    chain described() const;

    void write(int64_t tick, const sample* samples, size_t n);
    /// Gives zeros where nothing was sent. False if that is everywhere.
    bool read(int64_t tick, sample* samples, size_t n) const;
    void silence();

    std::atomic<int> owner; ///< a process, or 0

private:
    static constexpr int64_t block_size = 256, num_blocks = ring_size / block_size;

    std::atomic<uint32_t> d_version; // odd while the description is being changed
    chain d_description;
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

} // namespace gr::sumcomp::virtual_usrp
