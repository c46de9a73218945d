#pragma once

#include "kernels/front_end.h"
#include "radio.h"

namespace gr::sumcomp::virtual_usrp {

/// What one receive front end hears: every transmitter on its frequency, and noise.
class receiver
{
public:
    receiver(radio& owner, size_t front_end);

    /// The samples are at tick + fraction and on, which must be in the past.
    void hear(int64_t tick, double fraction, sample* out, size_t n);

private:
    /// The filter for the droop on the way from one sender, kept until either end changes its rate.
    struct droop {
        std::optional<std::pair<decimator, decimator>> made_for;
        std::array<float, droop_taps> taps;
    };

    void add_path(int sender, const chain& own, double tick, sample* out, size_t n);
    const std::array<float, droop_taps>& droop_from(int sender, decimator theirs, decimator own);

    radio& d_radio;
    size_t d_front_end;
    kernel::receive_chain d_converter;
    std::array<droop, air::max_radios * air::channels> d_droops;
};

} // namespace gr::sumcomp::virtual_usrp
