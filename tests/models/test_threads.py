from collections import Counter

from cartodiff.models.threads import ThreadChoice


def seconds_on(choice, step_s_by_threads, seconds):
    spent = Counter()
    while spent.total() < seconds:
        spent[choice.threads] += step_s_by_threads[choice.threads]
        choice.note(step_s_by_threads[choice.threads])
    return spent


def test_it_follows_the_faster_choice_as_the_machine_gets_busy_and_quiet_again():
    choice, quiet, busy = ThreadChoice(4), {4: 0.05, 2: 0.08}, {4: 1.0, 2: 0.09}
    assert seconds_on(choice, quiet, 100)[4] > 97
    assert seconds_on(choice, busy, 300)[2] > 240
    assert seconds_on(choice, quiet, 300)[4] > 260
