"""Read the frames on the links, and write them to pcap files that Wireshark can decode."""
