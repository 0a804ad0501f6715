package firmware_test

import (
	"bufio"
	endian "encoding/binary"
	"fmt"
	"io"
	"os"
	"os/exec"
	"slices"
	"testing"
	"time"

	kit "github.com/edgeauth/edgeauth/internal/testkit"
)

// The commands and the events of testdata/channel.h.
const (
	commandProvision = iota
	commandSizes
	commandClientInit
	commandClientRequest
	commandClientCancel
	commandClientReceive
	commandClientPoll
	commandServerInit
	commandServerSetDate
	commandServerReceive
	commandServerPoll
	commandVerifierInit
	commandVerifierOpen
	commandVerifierAdmit
)

const (
	eventDone = iota
	eventNumber
	eventBytes
	eventClientSend
	eventServerSend
	eventResponse
	eventCall
	eventRandom
	eventHash
	eventHMAC
	eventEncrypt
	eventDecrypt
)

// A status is an edgeauth_status.
type status int32

const (
	success           status = 0
	errMalformed      status = -2
	errTooLarge       status = -3
	errUnsupported    status = -4
	errInterrupted    status = -21
	errIssuerRefused  status = -22
	errHarnessHasDied status = -1000
)

func (s status) Error() string { return fmt.Sprintf("edgeauth_status %d", s) }

// maxStack is the most stack that the library may use on a Cortex-M4, without cryptography.
const maxStack = 1536

// A process is a running harness. It is not safe for concurrent use.
type process struct {
	t       *testing.T
	command *exec.Cmd
	in      *bufio.Writer
	out     *bufio.Reader
	outPipe *os.File
	// hasEnded is set once the harness was killed or has crashed. After that, every read gives zero.
	hasEnded bool
	// onEvent handles the events of the library's callbacks.
	onEvent func(event uint32)
	// stacks has the deepest stack of each command so far.
	stacks map[int]uint32
}

// A result is what a command returns.
type result struct {
	status  status
	numbers []uint32
	strings [][]byte
}

func startProcess(t *testing.T, b *board, harness string) *process {
	line := append(slices.Clone(b.emulator), harness)
	command := exec.Command(line[0], line[1:]...)
	command.Stderr = t.Output()
	in := kit.Must(command.StdinPipe())
	out := kit.Must(command.StdoutPipe())
	kit.Check(command.Start())
	return &process{
		t:       t,
		command: command,
		in:      bufio.NewWriter(in),
		out:     bufio.NewReader(out),
		outPipe: out.(*os.File),
		stacks:  map[int]uint32{},
	}
}

// kill cuts the power.
func (p *process) kill() {
	p.hasEnded = true
	_ = p.command.Process.Kill()
	_ = p.command.Wait()
}

// call runs a command at a tick.
func (p *process) call(command int, now uint32, args ...any) (r result) {
	_ = p.outPipe.SetReadDeadline(time.Now().Add(time.Minute))
	p.write(append([]any{command, now}, args...)...)
	for event := p.number(); event != eventDone; event = p.number() {
		switch {
		case event == eventNumber:
			r.numbers = append(r.numbers, p.number())
		case event == eventBytes:
			r.strings = append(r.strings, p.bytes())
		case event >= eventRandom:
			p.write(p.lendCryptography(event))
		default:
			p.onEvent(event)
		}
	}
	r.status = status(p.number())
	stack := p.number()
	if stack > maxStack {
		p.t.Errorf("command %d took %d bytes of stack", command, stack)
	}
	p.stacks[command] = max(p.stacks[command], stack)
	if p.hasEnded {
		r.status = errHarnessHasDied
	}
	return r
}

// must is call for a command that has to succeed. Only the test's own goroutine may use it.
func (p *process) must(command int, now uint32, args ...any) result {
	p.t.Helper()
	r := p.call(command, now, args...)
	if r.status != success {
		p.t.Fatalf("command %d: %v", command, r.status)
	}
	return r
}

// write sends numbers, booleans and strings. If that fails, so does the next read.
func (p *process) write(values ...any) {
	var out []byte
	for _, value := range values {
		out = appendValue(out, value)
	}
	_, _ = p.in.Write(out)
	_ = p.in.Flush()
}

func appendValue(out []byte, value any) []byte {
	switch value := value.(type) {
	case uint32:
		return endian.LittleEndian.AppendUint32(out, value)
	case int:
		return appendValue(out, uint32(value))
	case bool:
		if value {
			return appendValue(out, 1)
		}
		return appendValue(out, 0)
	case []byte:
		return append(appendValue(out, len(value)), value...)
	case string:
		return appendValue(out, []byte(value))
	}
	panic(fmt.Sprintf("the channel has no %T", value))
}

func (p *process) read(length uint32) []byte {
	data := make([]byte, length)
	if p.hasEnded {
		return data
	}
	if _, err := io.ReadFull(p.out, data); err != nil {
		p.hasEnded = true
		p.t.Errorf("the harness has crashed or hangs: %v", err)
	}
	return data
}

func (p *process) number() uint32 { return endian.LittleEndian.Uint32(p.read(4)) }

func (p *process) bytes() []byte { return p.read(p.number()) }
