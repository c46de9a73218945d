#pragma once

// What Python can change in a block while it runs, and what a block knows of its channel.

#include <gnuradio/sumcomp/mac_channel.h>
#include <gnuradio/sumcomp/receiver.h>

namespace gr::sumcomp {

/**
 * Gives another function to a preprocessor, postprocessor, transmitter or receiver.
 *
 * Thousands of items are under way between a transmitter and its receiver, and those made with one
 * function must not be read with the other. So the blocks that run with this one and have its
 * function change together, from the same item on: the first that none has reached. They are those
 * that streams join it to, or if there are none, as across a radio link, all others without any.
 */
void set_function(checked_block& block, const nomographic::sptr& function);

void set_soft_decision(receiver& block, const soft_decision& soft);

void set_gains(mac_channel& block, const std::vector<gr_complex>& gains);

/// Notes that a block's first output is the sum of so many nodes.
void declare_channel(const gr::basic_block& block, int num_nodes);

/// The nodes of the channel that feeds a started block through blocks of one input, or else 0.
int nodes_of_channel(const gr::block& block);

} // namespace gr::sumcomp
