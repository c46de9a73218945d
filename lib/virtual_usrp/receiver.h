#pragma once

#include "kernels/front_end.h"
#include "radio.h"

namespace gr::sumcomp::virtual_usrp {

/// What one receive channel hears: every transmitter on its frequency, and noise.
class receiver
{
public:
    receiver(radio& owner, size_t channel);

    /// The ticks must be in the past.
    void hear(int64_t tick, sample* out, size_t n);

private:
    void add_path(int sender, const radio::chain& own, int64_t tick, sample* out, size_t n);

    radio& d_radio;
    size_t d_channel;
    kernel::receive_chain d_chain;
};

} // namespace gr::sumcomp::virtual_usrp
