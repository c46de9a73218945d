#pragma once

#include "ofdm.h"

#include <vector>

namespace gr::sumcomp::kernel {

/**
 * The frame that the nodes send together, in OFDM symbols:
 *
 *     roll call | payload with pilots ... | roll call | sounding, one symbol for each node
 *
 * In a roll call each node has its own comb of carriers. All but the sounding is pre-equalised.
 */
class uplink
{
public:
    static constexpr int num_dropped = 8, num_pilots = 8, max_nodes = 64,
                         max_payload_symbols = 1024;
    static constexpr int num_kept = ofdm::num_carriers - num_dropped,
                         num_data = num_kept - num_pilots;

    struct plan {
        uint64_t key;
        int payload_symbols;
        std::array<int, num_dropped> dropped; ///< carriers that everyone leaves empty
    };

    struct voice {
        int node;
        const sample* precoder;
        int answer; ///< to the roll call: 1 with payload, -1 for a spoilt payload, 0 for none
        float sounding_amplitude, peak;
        double delay, drift;     ///< samples at the frame's start; samples more in each sample
        double turns, frequency; ///< likewise for the carrier's phase
    };

    /// Everything but the sounding is in units of the common level.
    struct reading {
        sample* payload;  ///< payload_symbols x num_data, with the common gain taken out
        sample* roll;     ///< 2 x num_nodes: each node's gain before and after the payload
        sample* sounding; ///< num_nodes x num_carriers
        std::array<float, 2> scatter{}; ///< of each comb around its gain, summed over the nodes
        float pilot_jump = 0;   ///< the farthest that a symbol's pilots were from their trend
        float worst_spread = 0; ///< the most power per carrier that a symbol had off its pilots
        float mean_spread = 0;
        size_t clipped = 0; ///< I and Q values at full scale
    };

    explicit uplink(int num_nodes);

    int num_nodes() const { return d_nodes; }
    /// In samples. Throws for a plan that cannot be.
    size_t length(const plan& p) const;

    /// `out` must be zeros. Returns the energy that clipping cut off, for each payload value.
    double modulate(const plan& p, const voice& v, const sample* payload, size_t n, sample* out);
    void demodulate(const plan& p, float level, const sample* in, reading& r);

private:
    void arrange(const plan& p);
    void read_roll_call(const ofdm::carriers& values, float level, int which, reading& r) const;
    void remove_common_gain(const std::vector<sample>& pilots, float level, reading& r) const;

    /// Neighbouring carriers that hold payload.
    struct run {
        int first, count;
    };

    int d_nodes;
    ofdm d_ofdm;
    std::vector<int> d_kept, d_pilots;
    std::vector<run> d_runs;
};

} // namespace gr::sumcomp::kernel
