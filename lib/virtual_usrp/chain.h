#pragma once

// One direction of one front end: its clock, its gain, its filters and its antenna.
// Throughout, t is the air's time, in seconds.

#include "kernels/buffers.h"
#include "rates.h"

#include <array>
#include <cstdint>

namespace gr::sumcomp::virtual_usrp {

using kernel::sample;

/// A number from 0 to 1 that depends on nothing but the two given.
double uniform(uint64_t seed, uint64_t index);

/// A radio's clock and the carrier of one of its chains.
struct oscillator {
    double sample_rate = 1e6;
    double error = 0; ///< of the crystal
    double drift = 0; ///< of that error in a second, at first; it turns back, as temperature does
    double fraction = 0; ///< of a second, which the clock showed at t = 0
    double carrier = 0;  ///< in Hz, as tuned
    double turns = 0;    ///< the phase that tuning left
    double walk = 0;     ///< variance of the phase, in turns^2 a second
    uint64_t seed = 0;   ///< of the walk

    /// The seconds by which the clock has got ahead.
    double gained(double t) const { return t * error + drifted(t); }
    double tick(double t) const { return (t + gained(t) + fraction) * sample_rate; }
    double time(double tick) const;
    double frequency() const { return carrier * (1 + error); }
    /// In turns, beside the frequency's.
    double phase(double t) const;

private:
    double drifted(double t) const;
};

/// A gain, with its phase, over the recent past. Samples get that of the moment when they pass
/// the antenna, however long before or after that the host handles them.
class gain_history
{
public:
    void change(double t, sample gain);
    sample at(double t) const;
    /// Multiplies samples that pass the antenna evenly from `start` to `end`.
    void apply(double start, double end, sample* samples, size_t n) const;

private:
    struct step {
        double t = 0;
        sample gain;
    };
    std::array<step, 8> d_steps; // the newest first
};

struct chain {
    oscillator clock;
    /// From a sample to sqrt(mW) at the antenna for a transmitter, and back for a receiver.
    gain_history gain;
    decimator filters;
    double loss_db = 0;      ///< that its radio adds to each path to another
    double port_loss_db = 0; ///< where it has no antenna
    double scatter_db = 0;
    int radio = 0;
    uint64_t seed = 0; ///< of its antenna's place
};

} // namespace gr::sumcomp::virtual_usrp
