#pragma once

// What Python can change in a block while it runs, and what a block knows of its channel.

#include <gnuradio/sumcomp/mac_channel.h>
#include <gnuradio/sumcomp/receiver.h>

namespace gr::sumcomp {

/**
 * Gives another function to a preprocessor, postprocessor, transmitter or receiver.
 *
 * Thousands of items are under way between a transmitter and its receiver, and those made with one
 * function must not be read with the other. So in a running flowgraph, all running blocks that have
 * this block's function change together, from the same item on: the first that none has reached.
 */
void set_function(checked_block& block, const nomographic::sptr& function);

void set_soft_decision(receiver& block, const soft_decision& soft);

void set_gains(mac_channel& block, const std::vector<gr_complex>& gains);

/// Notes that a block's first output is the sum of so many nodes.
void declare_channel(const gr::basic_block& block, int num_nodes);

/// The nodes of the channel that feeds a started block through blocks of one input, or else 0.
int nodes_of_channel(const gr::block& block);

} // namespace gr::sumcomp
