"""The locks by which processes share a mirror's folder."""

from contextlib import closing

from spsearch.mirroring import locks
from spsearch.mirroring.folder import Folder


def test_a_lock_that_was_not_won_is_closed(tmp_path, monkeypatch):
    closed, close = [], locks.ReadWriteLock.close
    with closing(locks.Lock(Folder(tmp_path), locks.FOLLOW)) as winner:
        assert winner.take()
        monkeypatch.setattr(locks.ReadWriteLock, "close", lambda lock: closed.append(close(lock)))
        assert not locks.Lock(Folder(tmp_path), locks.FOLLOW).take()
        assert len(closed) == 1


def test_asking_whether_a_mirror_is_followed_does_not_look_like_following_it(tmp_path, monkeypatch):
    folder, answers, close = Folder(tmp_path), [], locks.Lock.close

    def ask_meanwhile(lock):
        monkeypatch.undo()
        answers.append(locks.is_followed(folder))
        close(lock)

    monkeypatch.setattr(locks.Lock, "close", ask_meanwhile)
    assert not locks.is_followed(folder) and answers == [False]
    with closing(locks.Lock(folder, locks.FOLLOW)) as follower:
        assert follower.take() and locks.is_followed(folder)
