//! One connection, whose two ends take turns to send a burst.

use std::collections::VecDeque;
use std::ops::Range;

use rand::{Rng, RngExt};

use super::services::{Dialogue, Service};
use crate::packet::{ACK, FIN, KeyFields, PSH, SYN, TCP};
use crate::source::traffic::pcap::{ConnectionState, headers};

const CLIENT: usize = 0;
const SERVER: usize = 1;
/// The IP bytes of a full packet: TCP's, and those of a protocol that stays clear of the MTU.
const FULL_TCP: u32 = 1500;
const FULL_UDP: u32 = 1280;
/// The share of the TCP transfers whose segments are seen joined, as segmentation offload leaves
/// them, and the most segments that fit such a packet's 64 KB.
const OFFLOADED: f64 = 0.15;
const MOST_JOINED: u32 = 44;
/// A window has 1, 2, 4 or 8 times so many segments, and more with offload. Slow start begins at
/// the first, and doubles for at most so many rounds.
const LEAST_WINDOW: u32 = 4;
const LEAST_OFFLOADED_WINDOW: u32 = 16;
const WINDOW_SIZES: u32 = 4;
const SLOW_START_ROUNDS: u32 = 8;
/// The payload of a TCP client's first request, as of HTTP or a TLS hello.
const REQUEST: Range<u32> = 100..700;
/// The payload of an acknowledgement over UDP.
const UDP_ACK: u32 = 32;

/// A packet's flow, its IP bytes, and its place in the connection.
pub type Packet = (KeyFields, u32, ConnectionState);

pub struct Connection {
    service: &'static Service,
    /// From the client to the server.
    flow: KeyFields,
    /// The numbers of the turns that are still to come.
    turns: Range<u32>,
    /// The mean time before each turn.
    pub pause: f64,
    /// The end that sends a transfer's data.
    sender: usize,
    /// The most segments in a burst, and in a packet.
    window: u32,
    joined: u32,
    /// The bytes of this round's burst.
    flight: u32,
    /// For each end: its packets, its next sequence number, and what it has acknowledged.
    packets: [u32; 2],
    sequence: [u32; 2],
    acknowledged: [u32; 2],
}

impl Connection {
    pub fn new(
        service: &'static Service,
        flow: KeyFields,
        turns: Range<u32>,
        pause: f64,
        has_offload: bool,
        random: &mut impl Rng,
    ) -> Self {
        let uploads = matches!(service.dialogue, Dialogue::Transfer { uploads } if random.random_bool(uploads));
        let is_offloaded = flow.proto == TCP && random.random_bool(OFFLOADED) && has_offload;
        let sequence: [u32; 2] = random.random();
        let mut connection = Self {
            service,
            flow,
            turns,
            pause,
            sender: if uploads { CLIENT } else { SERVER },
            window: (if is_offloaded { LEAST_OFFLOADED_WINDOW } else { LEAST_WINDOW })
                << random.random_range(0..WINDOW_SIZES),
            joined: if is_offloaded { MOST_JOINED } else { 1 },
            flight: 0,
            packets: random.random(),
            sequence,
            acknowledged: [sequence[SERVER], sequence[CLIENT]],
        };
        // A connection that the traffic starts with, between a burst and its acknowledgements, has
        // already sent that burst.
        if connection.step().is_some_and(|step| step % 2 == 1) {
            connection.flight = connection.draw_flight(random);
            let sent = &mut connection.sequence[connection.sender];
            *sent = sent.wrapping_add(connection.flight);
        }
        connection
    }

    pub fn is_over(&self) -> bool {
        self.turns.is_empty()
    }

    /// Adds its next burst, of one packet or more, to `out`.
    pub fn take_turn(&mut self, out: &mut VecDeque<Packet>, random: &mut impl Rng) {
        match (&self.service.dialogue, self.step()) {
            (_, None) => self.open(out, random),
            (Dialogue::Exchange { question, answer }, Some(step)) => {
                let end = step as usize % 2;
                let payload = random.random_range([question, answer][end].clone());
                out.push_back(self.packet(end, payload, 0));
            }
            (Dialogue::Transfer { .. }, Some(step)) if step % 2 == 0 => self.send(out, random),
            (Dialogue::Transfer { .. }, Some(_)) => self.acknowledge(out),
        }
        self.turns.start += 1;
    }

    /// The turns since the opening, once that is over.
    fn step(&self) -> Option<u32> {
        self.turns.start.checked_sub(self.service.opening_turns())
    }

    fn open(&mut self, out: &mut VecDeque<Packet>, random: &mut impl Rng) {
        match (self.flow.proto, self.turns.start) {
            (TCP, 0) => out.push_back(self.packet(CLIENT, 0, SYN)),
            (TCP, 1) => out.push_back(self.packet(SERVER, 0, SYN | ACK)),
            (TCP, _) => {
                out.push_back(self.packet(CLIENT, 0, ACK));
                out.push_back(self.packet(CLIENT, random.random_range(REQUEST), PSH | ACK));
            }
            _ => out.push_back(self.packet(CLIENT, self.segment(), 0)),
        }
    }

    fn send(&mut self, out: &mut VecDeque<Packet>, random: &mut impl Rng) {
        self.flight = self.draw_flight(random);
        let mut left = self.flight;
        while left > 0 {
            let payload = left.min(self.joined * self.segment());
            left -= payload;
            out.push_back(self.packet(
                self.sender,
                payload,
                if left > 0 { ACK } else { PSH | ACK },
            ));
        }
    }

    /// Acknowledges every second packet of the burst, and its last. After the last burst, TCP closes.
    fn acknowledge(&mut self, out: &mut VecDeque<Packet>) {
        let (sender, receiver) = (self.sender, 1 - self.sender);
        let payload = if self.flow.proto == TCP { 0 } else { UDP_ACK };
        let mut left = self.flight;
        while left > 0 {
            left = left.saturating_sub(2 * self.joined * self.segment());
            self.acknowledged[receiver] = self.sequence[sender].wrapping_sub(left);
            out.push_back(self.stamped(receiver, payload, ACK));
        }
        if self.flow.proto == TCP && self.turns.len() == 1 {
            let closing = [(sender, FIN | ACK), (receiver, FIN | ACK), (sender, ACK)];
            out.extend(closing.map(|(end, flags)| self.packet(end, 0, flags)));
        }
    }

    /// The payload of a full packet.
    fn segment(&self) -> u32 {
        (if self.flow.proto == TCP { FULL_TCP } else { FULL_UDP }) - headers(&self.flow)
    }

    /// The bytes of a burst. Its ceiling doubles in each round, as in slow start.
    fn draw_flight(&self, random: &mut impl Rng) -> u32 {
        let round = self.step().unwrap_or(0) / 2;
        random.random_range(
            UDP_ACK
                ..=self.window.min(LEAST_WINDOW << round.min(SLOW_START_ROUNDS)) * self.segment(),
        )
    }

    /// A packet that acknowledges all that the other end has sent.
    fn packet(&mut self, end: usize, payload: u32, flags: u8) -> Packet {
        self.acknowledged[end] = if flags == SYN { 0 } else { self.sequence[1 - end] };
        self.stamped(end, payload, flags)
    }

    fn stamped(&mut self, end: usize, payload: u32, flags: u8) -> Packet {
        let KeyFields { src, dst, sport, dport, .. } = self.flow;
        let flow = match end {
            CLIENT => self.flow,
            _ => KeyFields { src: dst, dst: src, sport: dport, dport: sport, ..self.flow },
        };
        let state = ConnectionState {
            number: self.packets[end],
            sequence: self.sequence[end],
            acknowledged: self.acknowledged[end],
            flags,
            is_reply: end == SERVER,
        };
        self.packets[end] = state.number.wrapping_add(1);
        let taken = payload + u32::from(flags & (SYN | FIN) != 0);
        self.sequence[end] = state.sequence.wrapping_add(taken);
        (flow, headers(&flow) + payload, state)
    }
}
