#pragma once

#include <gnuradio/sumcomp/channel_options.h>
#include <gnuradio/sumcomp/checked_block.h>

namespace gr::sumcomp {

/**
 * The air: adds the symbols of num_nodes nodes, and Gaussian noise.
 *
 * snr_db is one node's Es/N0; infinity is noiseless. The output depends on the seed and
 * the input alone, not on how the scheduler cuts the stream. num_clamped() counts the symbols
 * that nodes withheld under truncated inversion.
 */
class mac_channel : public checked_block
{
public:
    using sptr = std::shared_ptr<mac_channel>;

    /// With `vector`, there is one input whose items hold a symbol of each node.
    static sptr make(int num_nodes, double snr_db, uint64_t seed = 0,
                     const channel_options& options = {}, bool vector = false);

    virtual double snr_db() const = 0;
    virtual void set_snr_db(double snr_db) = 0;
    virtual double phase_error_deg() const = 0;
    virtual void set_phase_error_deg(double phase_error_deg) = 0;
};

} // namespace gr::sumcomp
