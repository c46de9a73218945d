#pragma once

#include "radio.h"

#include <uhd/stream.hpp>

namespace gr::sumcomp::virtual_usrp {

/// Gives each packet once its last sample's time has passed, and overflows if the reader lags.
uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args);
/// Blocks while its queue is full. It drops each packet whose time has passed, and reports a time
/// error with the time at which the radio saw it.
uhd::tx_streamer::sptr make_tx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args);

} // namespace gr::sumcomp::virtual_usrp
