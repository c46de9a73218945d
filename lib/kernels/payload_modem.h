#pragma once

#include "ofdm.h"

#include <optional>
#include <vector>

namespace gr::sumcomp::kernel {

/**
 * The payload symbols of a frame, which all nodes send at once.
 *
 * Eight of a symbol's carriers are pilots, at places that move from symbol to symbol. On them each
 * node sends pseudo-random QPSK of its own. Their sum is known, so the receiver gets from it the
 * gain that is common to all nodes, and the very error that the payload's sums suffer.
 */
class payload_modem
{
public:
    static constexpr int num_pilots = 8, max_nodes = 64, max_symbols = 4096;

    struct plan {
        uint64_t key;          ///< of the scrambler and the pilots
        int symbols;           ///< they follow the frame's first symbol
        std::vector<int> kept; ///< the carriers in use, ascending

        size_t values_per_symbol() const { return kept.size() - num_pilots; }
        size_t samples() const { return size_t(symbols) * ofdm::symbol_length; }
        void check() const;
    };

    /// In units of the common level. The powers are means over carriers, one for each symbol.
    struct reading {
        std::vector<sample> values; ///< with the common gain taken out
        std::vector<float> error_power, dropped_power;
    };

    /// The channel of a lone sender that does not invert it, as the receiver knows it.
    struct equaliser {
        ofdm::carriers weights; ///< that undo it in the frame's first symbol
        double frequency;       ///< of the sender's carrier, in cycles per sample
        double drift;           ///< by which its symbols come later, in samples for each sample
    };

    /// Values beyond the n given are 0. Returns the energy that clipping cut off, for each value.
    double modulate(const plan& p, int node, const sample* values, size_t n, const sample* precoder,
                    const motion& moved, float peak, sample* out);
    reading demodulate(const plan& p, const std::vector<int>& senders, float level,
                       const sample* in, const std::optional<equaliser>& channel = {});
    /// Returns each sender's own gain, from its pilots in `count` symbols from `first` on. It is 1
    /// for a sender that arrives at the level.
    std::vector<sample> sender_gains(const plan& p, const std::vector<int>& senders, float level,
                                     const sample* in, int first, int count);

private:
    ofdm d_ofdm;
};

} // namespace gr::sumcomp::kernel
