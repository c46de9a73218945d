#pragma once

#include "radio.h"

#include <uhd/stream.hpp>

namespace gr::sumcomp::virtual_usrp {

/// Gives each packet once its last sample's time has passed, and overflows if the reader lags.
uhd::rx_streamer::sptr make_rx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args);
/// Drops each packet whose time has passed, and reports that as a time error.
uhd::tx_streamer::sptr make_tx_streamer(std::shared_ptr<radio> owner,
                                        const uhd::stream_args_t& args);

} // namespace gr::sumcomp::virtual_usrp
