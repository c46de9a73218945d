#pragma once

#include "buffers.h"
#include "loops.h"

#include <gnuradio/sumcomp/channel_options.h>

namespace gr::sumcomp::kernel {

/// The noise deviation in each real dimension at this Es/N0.
double noise_sigma(double snr_db, double symbol_energy);

/// The multiple-access channel. Every draw is a function of the seed and the symbol's number.
class channel
{
public:
    static constexpr int max_nodes = 1 << 20;

    channel(int num_nodes, double snr_db, uint64_t seed, const channel_options& options);

    int num_nodes() const { return int(d_nodes); }
    double snr_db() const { return d_snr_db; }
    void set_snr_db(double snr_db);
    double phase_error_deg() const { return d_options.phase_error_deg; }
    void set_phase_error_deg(double phase_error_deg);
    void set_gains(const std::vector<sample>& gains);

    /// The next n symbols, from a buffer for each node or from rows that hold one of each.
    /// A symbol that truncated inversion withholds counts as clamped.
    faults add_ports(const sample* const* ports, sample* out, size_t n);
    faults add_rows(const sample* rows, sample* out, size_t n);

    /// What multiplies each node's first symbol, inversion included. A silent node has 0.
    std::vector<sample> first_gains();
    /// The nodes of which any symbol so far has been withheld, or has met a gain of 0.
    std::vector<int> silent_nodes() const;

private:
    bool plain() const;
    template <typename Input>
    void add_weighted(Input input, sample* out, size_t n);
    void draw_gains(uint64_t first_draw, size_t draws);
    void combine_antennas(size_t draws);
    faults finish(sample* out, size_t n);

    size_t d_nodes;
    uint64_t d_seed;
    channel_options d_options;
    double d_snr_db = 0;
    float d_sigma = 0;
    uint64_t d_position = 0, d_truncated = 0;

    // From each node's symbol to the receiver, inversion included, for the draws at hand.
    uint64_t d_first_draw = 0;
    std::vector<sample> d_gains, d_scratch;
    std::vector<uint32_t> d_silent;   // nodes in each draw
    std::vector<bool> d_has_withheld; // for each node, in any draw
};

} // namespace gr::sumcomp::kernel
