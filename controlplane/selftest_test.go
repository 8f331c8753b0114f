package controlplane

import "testing"

func TestSelfTestPassesWithEveryTracker(t *testing.T) {
	for _, tracking := range []string{"write-protect", "soft-dirty", "none"} {
		t.Run(tracking, func(t *testing.T) {
			pace, err := testEngine(t, tracking).SelfTest(t.Context())
			must(t, err)
			if pace.Dump <= 0 || pace.Restore <= 0 {
				t.Errorf("the pace is %+v", pace)
			}
		})
	}
}

func TestSelfTestFailsWithoutCRIU(t *testing.T) {
	engine, err := NewEngine(t.TempDir(), "")
	must(t, err)
	if _, err := engine.SelfTest(t.Context()); err == nil {
		t.Fatal("it passed")
	}
}
